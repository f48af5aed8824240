"""Other programs' formats, read and written.

Each public reader or writer has a module here, and a folder holds its inner workings.

| what | module | inner workings |
| --- | --- | --- |
| a spectrometer's file | `spectra` | `spectrometer/` |
| a camera's image of the beam | `beam_files` | `camera/` |
| a camera's images of the focus | `focus_files` | `camera/`; the fit is in `hejax.studies.focus` |
| a wavefront sensor's map | `wavefronts` | `wavefront_tables` |
| a screen's map of thickness | `thickness` | `wavefront_tables` |
| a LASY envelope | `lasy` | `envelopes/` |
| fields on a grid | `fields` | `field_tables/` |
| fields for other programs | `export` | `resampling` |
| hejax's own stores | `zarr_folder` | `chunks` |

They share `text` (encodings and numbers), `tables/` (blocks of numbers), `unit_names` and
`instruments`.
"""
