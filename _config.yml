# Jupyter Book 1.x. Version 2 does not read this file: it exits 0 and writes no HTML.
title: Borrowing External Controls
author: the ecb_lib authors
copyright: "2026"

only_build_toc_files: true
# only_build_toc_files does not see hidden folders, so they are excluded here.
exclude_patterns: [".*", ".venv", "build", "dist", "notebooks", "*.egg-info"]

execute:
  execute_notebooks: inline # {eval} needs a live kernel while the page is parsed
  timeout: 600
  stderr_output: warn # a warning in a cell fails the build, unless the cell asks to show it

parse:
  myst_enable_extensions: [amsmath, attrs_inline, colon_fence, deflist, dollarmath]

# book/_ext/publishing.py fills in the repository and the launch buttons from the environment.
repository:
  url: ""
  branch: main

bibtex_bibfiles: [book/references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_exercise
    - sphinx_reredirects
    - sphinx-mathjax-offline # bundles MathJax, which otherwise comes from a CDN
  local_extensions:
    abbreviations: book/_ext
    bibliography: book/_ext
    kernels: book/_ext
    moved: book/_ext
    notebooks: book/_ext
    publishing: book/_ext
    sentences: book/_ext
    source_links: book/_ext
    theme: book/_ext
    unexecuted: book/_ext
  recursive_update: true
  config:
    language: en
    nb_execution_raise_on_error: true # otherwise a crashing cell exits 0
    nb_execution_show_tb: true
    nb_eval_name_regex: ".*" # {eval} takes expressions, not only names
    nb_merge_streams: true
    nb_code_prompt_show: Show the code
    nb_code_prompt_hide: Hide the code
    # Readers link to pages, so an address that once worked always leads somewhere.
    redirects:
      book/small-trials: 12-shape-and-level.html
      book/12-borrowing-that-pays: 13-which-method.html
      book/13-your-own-trial: 18-your-own-trial.html
      book/14-binary-and-survival: 14-secukinumab.html
      book/15-planning-a-trial: 17-planning.html
    myst_heading_anchors: 3
    numfig_format: { figure: "Figure\u00a0%s" }
    bibtex_reference_style: author_year
    bibtex_default_style: alphabetical
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_favicon: book/_static/icon.svg
    html_show_search_summary: false # book/_ext/sentences.py gives the snippets
    html_context: { default_mode: auto } # light or dark; unset, it is an error in the console
    html_theme_options:
      navbar_persistent: [] # without this the sidebar button is dead, and phones have no menu
      use_fullscreen_button: false
    add_module_names: false
    autodoc_member_order: bysource
    autodoc_typehints: none # the docstrings give the types
    default_role: literal
    napoleon_google_docstring: false
    # Fields that share a line of a docstring share an entry.
    napoleon_use_param: false
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    # The build is offline, so the types named in docstrings have no pages to link to.
    # A link that begins with ecb_lib. must still resolve.
    nitpick_ignore_regex:
      - ["py:(class|exc|obj)", "(?!ecb_lib\\.).*"]
