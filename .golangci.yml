version: "2"

run:
  allow-serial-runners: true
  build-tags: [compat]

linters:
  default: standard
  enable:
    - bidichk
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errname
    - errorlint
    - gocheckcompilerdirectives
    - gocritic
    - godox
    - intrange
    - misspell
    - nilerr
    - nilnesserr
    - nolintlint
    - nosprintfhostport
    - reassign
    - revive
    - unconvert
    - unparam
    - usestdlibvars
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        core:
          files:
            - "**/shared/config/**"
            - "**/shared/deliver/**"
            - "**/shared/dispatch/**"
            - "**/shared/fields/**"
            - "**/shared/ledger/**"
            - "**/shared/lifecycle/**"
            - "**/shared/reconcile/**"
            - "**/shared/source/**"
            - "!$test"
          deny:
            - pkg: github.com/aws
              desc: the core owns the interfaces; AWS belongs in an adapter
            - pkg: github.com/go-ldap
              desc: the core owns the interfaces; LDAP belongs in its connector
            - pkg: github.com/go-asn1-ber
              desc: the core owns the interfaces; LDAP belongs in its connector
            - pkg: varco/shared/connector/ldap
              desc: the connector depends on the core, not the other way round
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    generated: strict
    presets:
      - std-error-handling # Close, Flush and printing
    rules:
      # The sample university's tables, columns and people are Italian.
      - path: ^infra/examples/
        linters: [misspell]

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [varco]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
