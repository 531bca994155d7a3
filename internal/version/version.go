// Package version says which build this is.
package version

import (
	"cmp"
	"runtime/debug"
)

// release is set by the linker when a package is built.
var release string

// String returns the release, or else what the Go tool knows of the source.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "(devel)" {
		return cmp.Or(release, info.Main.Version, "devel")
	}
	return cmp.Or(release, "devel")
}
