version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - gocyclo
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    gocyclo:
      min-complexity: 25
    depguard:
      rules:
        core:
          files: ["**/gateway/**", "**/internal/floor/**", "**/internal/media/**", "!$test"]
          deny:
            - {pkg: trunkgate/epoc, desc: the core knows no adapter}
            - {pkg: trunkgate/pdt, desc: the core knows no adapter}
            - {pkg: trunkgate/mcx, desc: the core knows no adapter}
            - {pkg: trunkgate/internal/profile, desc: the core knows no adapter}
            - {pkg: trunkgate/internal/pttext, desc: the core knows no adapter}
            - {pkg: trunkgate/a2, desc: the core knows no adapter}
            - {pkg: trunkgate/pcf, desc: the core knows no adapter}
            - {pkg: trunkgate/ha, desc: the core knows the store by its interface}
            - {pkg: trunkgate/internal/sipstack, desc: the core knows no SIP}
            - {pkg: github.com/emiago/sipgo, desc: the core knows no SIP}
        epoc:
          files: ["**/epoc/**"]
          deny:
            - {pkg: trunkgate/pdt, desc: adapters meet only in the core}
            - {pkg: trunkgate/mcx, desc: adapters meet only in the core}
        mcx:
          files: ["**/mcx/**"]
          deny:
            - {pkg: trunkgate/epoc, desc: adapters meet only in the core}
            - {pkg: trunkgate/pdt, desc: adapters meet only in the core}
        pdt:
          files: ["**/pdt/**"]
          deny:
            - {pkg: trunkgate/mcx, desc: adapters meet only in the core}
            - {pkg: trunkgate/epoc, desc: adapters meet only in the core}
  exclusions:
    rules:
      # N5 speaks HTTP/2 only. This transport never falls back to HTTP/1.1.
      - {path: pcf/client.go, linters: [staticcheck], text: "SA1019: .*golang.org/x/net/http2"}

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes: [trunkgate]
