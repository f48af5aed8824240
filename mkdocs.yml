site_name: hejax
use_directory_urls: false # so that the site opens from a folder
exclude_docs: theme/*.py
hooks: [docs/theme/equations.py]
extra_css: [theme/manual.css]
extra: { generator: false }
theme:
  name: material
  font: false
  features: [navigation.sections]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
markdown_extensions:
  - pymdownx.arithmatex: { generic: true, inline_syntax: [], block_syntax: [dollar] }
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: { warnings: false }
            docstring_section_style: list
            members: false
            show_bases: false
            show_root_heading: true
            show_signature: false
            show_source: false
nav:
  - index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/count.md
      - how-to/detect.md
      - how-to/mixing.md
      - how-to/polarimeter.md
      - how-to/limits.md
      - how-to/beamline.md
      - how-to/scan.md
      - how-to/optimise.md
      - how-to/beams.md
      - how-to/lagrangian.md
      - how-to/devices.md
  - Explanations:
      - physics.md
      - scattering.md
      - beamlines.md
      - grids.md
      - optimisation.md
      - errors.md
      - validation.md
      - performance.md
      - peers.md
  - Reference:
      - scenarios.md
      - commands.md
      - warnings.md
      - lasy.md
      - files.md
      - scaling.md
  - Python:
      - python.md
      - api/pulses.md
      - api/vacua.md
      - api/solvers.md
      - api/observables.md
      - api/beamlines.md
      - api/fields.md
      - api/studies.md
      - api/plots.md
      - api/files.md
  - Developers:
      - contributing.md
      - architecture.md
      - extending.md
