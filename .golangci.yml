version: "2"

run:
  build-tags:
    - long

linters:
  default: standard
  enable:
    - errorlint
    - exhaustive
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
  exclusions:
    rules:
      # The README's first program closes its node as any short program would.
      - path: examples/hello/main.go
        linters: [errcheck]
        source: defer node\.Close
      - path: examples/hello/main.go
        linters: [exhaustive]

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
