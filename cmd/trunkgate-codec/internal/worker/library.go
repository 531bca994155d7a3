package worker

import (
	"fmt"

	"github.com/ebitengine/purego"
)

// A library is a shared object. It keeps its first error, after which binding does nothing.
type library struct {
	handle uintptr
	err    error
}

func openLibrary(name, advice string) *library {
	handle, err := purego.Dlopen(name, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		err = fmt.Errorf("%w; %s", err, advice)
	}
	return &library{handle, err}
}

// bind returns the library's function of that name as a Go function of type F.
func bind[F any](l *library, name string) (function F) {
	if l.err == nil {
		var address uintptr
		if address, l.err = purego.Dlsym(l.handle, name); l.err == nil {
			purego.RegisterFunc(&function, address)
		}
	}
	return function
}
