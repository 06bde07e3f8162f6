title: cokrige
logo: _static/icon.svg
author: The cokrige contributors
copyright: "2026"
only_build_toc_files: true

# The one place for the repository's address, as https://github.com/OWNER/NAME.
# Once it is set, each chapter links to Binder and each page to the repository.
repository:
  url: ""

# Chapters arrive with their outputs: see cokrige.chapters.book.
execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [amsmath, colon_fence, deflist, dollarmath]

bibtex_bibfiles: [references.bib]

latex:
  use_jupyterbook_latex: false

sphinx:
  recursive_update: true
  config:
    # Jupyter Book's own list has Thebe, which puts an error in every page's console.
    extensions:
      - myst_nb
      - jupyter_book
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_design
      - sphinx_external_toc
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - sphinx-mathjax-offline
      - sphinxcontrib.bibtex
      - cokrige.chapters.citations
      - cokrige.chapters.exercises
      - cokrige.chapters.from_disk
      - cokrige.chapters.glossary
    language: en_GB
    default_role: literal
    toc_object_entries_show_parents: hide
    myst_heading_anchors: 3
    autodoc_member_order: bysource
    # NumPy's aliases would unfold into many lines. The docstrings say what each argument takes.
    autodoc_typehints: none
    napoleon_use_ivar: true
    bibtex_default_style: plain
    bibtex_reference_style: author_year_round
    # A copied command has no prompt, and none of its output.
    copybutton_exclude: .linenos, .gp, .go
    mathjax3_config:
      options:
        menuOptions:
          settings: {inTabOrder: false}
    html_context:
      default_mode: auto
    html_copy_source: false
    html_use_index: false
    html_show_copyright: false
    html_favicon: _static/icon.svg
    html_theme_options:
      logo: {text: cokrige, alt_text: Home}
      navbar_persistent: []
      pygments_dark_style: github-dark
      use_download_button: false
      use_fullscreen_button: false
