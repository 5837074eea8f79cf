site_name: dame_nx
# `make docs` copies the pages here with the files that they link to, and adds api.md.
docs_dir: build/manual
use_directory_urls: false

theme: readthedocs

markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

nav:
  - Home: README.md
  - Tutorials:
      - docs/start.md
      - docs/tutorial-un-votes.md
      - docs/tutorial-event-log.md
  - How to:
      - docs/guide.md
      - docs/tables.md
      - docs/data.md
      - docs/questions.md
      - docs/checking.md
      - docs/forecasting.md
      - docs/gallery.md
      - docs/long-runs.md
      - docs/from-r.md
  - Reference:
      - docs/reference.md
      - Docstrings: api.md
      - docs/files.md
      - docs/performance.md
      - docs/replication.md
      - CHANGELOG.md
  - Inside:
      - docs/architecture.md
      - docs/model.md
      - docs/sparse.md
