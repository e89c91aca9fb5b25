site_name: callbacktest
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [extra.css]
hooks: [scripts/formulas.py]
nav:
  - index.md
  - An analysis:
      - tutorial.md
      - preparing-data.md
      - assumptions.md
      - real-outcomes.md
      - trials.md
      - checks.md
      - findings.md
      - publishing.md
      - weighting.md
      - totals.md
  - Ways to work:
      - command-line.md
      - files.md
      - scikit-learn.md
      - from-r.md
      - paper-application.md
  - The evidence:
      - method.md
      - computation.md
      - validation.md
      - performance.md
  - Reference:
      - glossary.md
      - api.md
      - contributing.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [scripts/griffe_api.py]
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
