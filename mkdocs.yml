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
  - docs/tutorial-un-votes.md
  - docs/tutorial-event-log.md
  - docs/guide.md
  - docs/data.md
  - docs/tables.md
  - docs/questions.md
  - docs/checking.md
  - docs/forecasting.md
  - docs/gallery.md
  - docs/files.md
  - docs/long-runs.md
  - docs/from-r.md
  - docs/model.md
  - docs/architecture.md
  - docs/sparse.md
  - docs/performance.md
  - docs/replication.md
  - docs/reference.md
  - Docstrings: api.md
