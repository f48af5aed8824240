"""Which channels conserve energy and momentum, found from the pulses' footprints alone.

`beams` estimates what a channel gives, `turns` finds the angles that would match it, `result` puts
both into words, and `search` goes through the channels.
"""
