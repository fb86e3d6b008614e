site_name: jaxtest
site_description: Prevalence from test counts, corrected for test errors and testing bias
use_directory_urls: false # so that the pages also open without a server
exclude_docs: scripts/

strict: true # a link to a missing page or heading fails the build

theme:
  font: false # the site makes no request to any other
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [style.css]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - macros: { module_name: docs/scripts/macros, render_by_default: false, on_error_fail: true }
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_signature_annotations: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }

nav:
  - index.md
  - Start here:
      - tutorial.md
      - choosing.md
  - "How to: counts over time":
      - input.md
      - assumptions.md
      - fitting.md
      - sharing.md
      - answers.md
      - report.md
      - sweep.md
      - learning-bias.md
      - pools.md
      - cohort.md
  - "How to: one survey":
      - sample-size.md
      - correct.md
      - survey.md
      - posterior.md
      - regress.md
      - latent-class.md
  - "How to: other tools":
      - r.md
      - devices.md
      - calibrating.md
      - own-model.md
      - numpyro.md
  - Explanation:
      - method.md
      - without-replacement.md
      - gaussian.md
      - benchmarks.md
      - architecture.md
  - Reference:
      - glossary.md
      - Commands: commands.md
      - reference.md
      - reference-arrays.md
      - kernels.md
      - columns.md
      - numbers.md
      - flags.md
      - output.md
      - Changelog: changelog.md
