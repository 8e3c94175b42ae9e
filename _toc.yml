format: jb-book
root: book/index
parts:
  - chapters:
      - file: book/in-one-sitting
  - caption: The method
    numbered: 1
    chapters:
      - file: book/01-trials-and-external-controls
      - file: book/02-why-not-the-lasso
      - file: book/03-influence-scores
      - file: book/04-efficient-estimator
      - file: book/05-how-many-to-borrow
      - file: book/06-calibration
  - caption: Replication
    numbered: 1
    chapters:
      - file: book/07-simulations
      - file: book/08-nsw-and-psid
      - file: book/09-neural-models
      - file: book/10-ledger
  - caption: Inference that holds
    numbered: 1
    chapters:
      - file: book/11-intervals-that-cover
      - file: book/12-shape-and-level
      - file: book/13-which-method
  - caption: Three real trials
    numbered: 1
    chapters:
      - file: book/14-secukinumab
      - file: book/15-ursodeoxycholic-acid
      - file: book/16-periodontal-therapy
  - caption: Your trial
    numbered: 1
    chapters:
      - file: book/17-planning
      - file: book/18-your-own-trial
      - file: book/19-what-to-remember
  - caption: Reference
    chapters:
      - file: book/reference/teaching
      - file: book/reference/replicating
      - file: book/reference/evidence
      - file: book/reference/intervals
      - file: book/reference/computation
      - file: book/reference/glossary
      - file: book/reference/notation
      - file: book/reference/api
        sections:
          - file: book/reference/api-recommended
          - file: book/reference/api-paper
          - file: book/reference/api-inference
          - file: book/reference/api-data
          - file: book/reference/api-models
          - file: book/reference/api-simulation
          - file: book/reference/api-plots
      - file: book/reference/source
      - file: book/reference/formats
      - file: book/reference/performance
      - file: book/reference/bibliography
      - file: book/reference/build
