site_name: jaxflt
site_description: Finite-temperature quark and hybrid equations of state from one differentiable free energy
strict: true
use_directory_urls: false  # so that a built site opens from disk

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: README.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/cold-file.md
      - how-to/report.md
      - how-to/simulation-codes.md
      - how-to/simulations.md
      - how-to/stars.md
      - how-to/fit.md
      - how-to/inference.md
      - how-to/own-model.md
      - how-to/surveys.md
  - Theory:
      - theory/free-energy.md
      - theory/pairing.md
      - theory/hadrons.md
      - theory/cold-hadrons.md
      - theory/transition.md
      - theory/stars.md
      - theory/inference.md
      - theory/numerics.md
  - Reference:
      - reference/commands.md
      - reference/model-file.md
      - reference/inference-file.md
      - reference/cold-files.md
      - reference/formats.md
      - reference/slices.md
      - reference/check.md
      - reference/python.md
      - reference/api.md
      - reference/glossary.md
  - About:
      - validation.md
      - performance.md
      - citing.md
      - CONTRIBUTING.md
      - code-tour.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks: [scripts/site_hooks.py]

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site_fields.py]
            heading_level: 3
            members: false
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: { returns_named_value: false }
