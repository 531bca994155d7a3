package admin

import (
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// bulkMemory is how far the process may grow for one import before the garbage collector works harder. Left
	// alone, it would let the process reach twice what the import needs.
	bulkMemory = 200 << 20
	// worthReturning is the growth after which memory goes back to the system at once.
	worthReturning = 64 << 20
)

// usualMemoryLimit is the limit that the process was started with, by GOMEMLIMIT or without one.
var usualMemoryLimit = sync.OnceValue(func() int64 { return debug.SetMemoryLimit(-1) })

// restrainMemory holds the process near its present size until the returned function is called. That returns what
// was used meanwhile, so that the next import starts from the same size.
func restrainMemory() (release func()) {
	before := memoryInUse()
	debug.SetMemoryLimit(min(usualMemoryLimit(), before+bulkMemory))
	return func() {
		debug.SetMemoryLimit(usualMemoryLimit())
		if memoryInUse() > before+worthReturning {
			debug.FreeOSMemory()
		}
	}
}

// memoryInUse is what the runtime compares with its limit.
func memoryInUse() int64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return int64(samples[0].Value.Uint64() - samples[1].Value.Uint64())
}
