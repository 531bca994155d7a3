module trunkgate

go 1.26.0

require (
	github.com/emiago/sipgo v1.7.4
	github.com/pion/rtp v1.10.6
	golang.org/x/sys v0.50.0
)

require (
	github.com/gobwas/httphead v0.1.0 // indirect
	github.com/gobwas/pool v0.2.1 // indirect
	github.com/gobwas/ws v1.3.2 // indirect
	github.com/google/uuid v1.6.0 // indirect
	github.com/pion/randutil v0.1.0 // indirect
	golang.org/x/sync v0.20.0 // indirect
	pgregory.net/rapid v1.3.0 // indirect
)
