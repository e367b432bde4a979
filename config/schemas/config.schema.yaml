$schema: "https://json-schema.org/draft/2020-12/schema"
description: >-
  Settings of the workflow. The keys of `options`, and those that ask for a stage or a derived
  source, are added from their lists by monorail/workflow/config.py. Other keys are left for your
  own rules, unless they look like a misspelling of one of these.
type: object
required: [sheets, reference]
properties:
  sheets:
    description: Sample sheets and accessions, one or several
    type: [string, array]
    items: { type: string }
    minItems: 1
  reference:
    description: A folder made by `monorail reference build`
    type: string
  out:
    description: The folder for results
    type: string
    default: results
  source:
    description: The recount3 data source's name
    type: string
    default: sra
  include_all:
    description: Keep the runs that would be left out, such as those of another organism
    type: boolean
    default: false
  download_on:
    description: Where reads are fetched. Nodes then need a network
    enum: [login, nodes]
    default: login
  batch_runs:
    description: The most small runs that share a job. With 1, each run has its own
    type: integer
    minimum: 1
    default: 100
  image:
    description: The container image, for `--sdm apptainer`
    type: string
    default: ""
  options:
    description: How each run is aligned, and its extra outputs
    type: object
    default: {}
    additionalProperties: false
  threads:
    description: Threads per job
    type: object
    default: {}
    additionalProperties: false
    properties:
      align: { type: integer, minimum: 1, default: 8 }
      aggregate: { type: integer, minimum: 1, default: 4 }
