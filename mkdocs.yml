site_name: raylens
site_description: Learned beam selection and precoding for mmWave lens arrays
use_directory_urls: false # so that site/index.html opens without a server

theme:
  name: material
  font: false # the pages load nothing from outside
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [style.css]

hooks: [docs/include_tables.py]
exclude_docs: |
  tables/
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview and installing: index.md
      - Tutorial: tutorial.md
  - Tasks:
      - python.md
      - channels.md
      - imperfect.md
      - pilots.md
      - fairness.md
      - wideband.md
      - tracking.md
      - studies.md
      - report.md
      - extending.md
      - cluster.md
      - rllib.md
  - Explanation:
      - method.md
      - baselines.md
      - results.md
      - paper.md
      - architecture.md
  - Reference:
      - settings.md
      - formats.md
      - folder.md
      - "API: solving, studies and schemes": api/index.md
      - "API: learning and statistics": api/learning.md
      - glossary.md
      - changelog.md
