"""Scenario files: TOML with units.

`file` holds the `Scenario`. Each table has a module that reads it and writes it back.

| table | module |
| --- | --- |
| [[pulse]] | `pulses`, with `beams` and `file_pulses` for those that name files |
| [[optic]] | `optics` |
| [grid], [time], [around] and [scheme] | `on_grid`, or `emission` for the scheme without a grid |
| [output] | `output` |
| [[detector]] | `detectors` |
| [jitter] and [scan] | `varied` |
| [optimize] | `study` |

`schema` lists the keys, `quantities` converts their units, and `typed` writes values back in the
units that their author used. `runs` carries a scenario out.
"""
