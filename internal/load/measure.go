package load

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/sipstack"
)

// The names of the measures, in the order of a report.
const (
	Registration   = "registration"   // the first REGISTER to the 200
	Heartbeat      = "heartbeat"      // OPTIONS to its 200
	Setup          = "setup"          // a caller's INVITE to its 200
	Join           = "join"           // that INVITE to a listener's ACK
	Grant          = "grant"          // a Request to its Granted
	Voice          = "voice"          // a frame's sending to its arrival at a listener
	Message        = "message"        // MESSAGE to the 200 that reports its delivery
	Release        = "release"        // BYE to its 200; a call that the gateway drops fails here
	Deregistration = "deregistration" // as Registration
	VideoSetup     = "video_setup"
	Video          = "video" // each packet of a video call, its sound too
	VideoRelease   = "video_release"
)

var order = []string{Registration, Heartbeat, Setup, Join, Grant, Voice, Message, Release, Deregistration, VideoSetup, Video, VideoRelease}

// A Measure is the outcome of one kind of work. Times are in milliseconds, of what succeeded, rounded up by at most 2 %.
type Measure struct {
	Name   string         `json:"name"`
	Done   int            `json:"done"`
	Failed int            `json:"failed"`
	Causes map[string]int `json:"causes"`
	P50    float64        `json:"p50_ms"`
	P95    float64        `json:"p95_ms"`
	P99    float64        `json:"p99_ms"`
	Worst  float64        `json:"worst_ms"`
}

// Measures lists those of which anything was tried.
type Measures []Measure

// Of returns one by its name, empty if it is not there.
func (list Measures) Of(name string) Measure {
	if i := slices.IndexFunc(list, func(m Measure) bool { return m.Name == name }); i >= 0 {
		return list[i]
	}
	return Measure{Name: name}
}

// Failed sums the failures.
func (list Measures) Failed() (n int) {
	for _, m := range list {
		n += m.Failed
	}
	return n
}

// stepsPerE makes each bucket 2 % wider than the one before.
const stepsPerE = 51

// A tally counts times from a microsecond to some minutes, in constant memory.
type tally struct {
	buckets [20 * stepsPerE]int
	done    int
	untimed int
	worst   time.Duration
	causes  map[string]int
}

func (t *tally) add(took time.Duration, n int) {
	step := math.Ceil(math.Log(max(float64(took)/float64(time.Microsecond), 1)) * stepsPerE)
	t.buckets[min(int(step), len(t.buckets)-1)] += n
	t.done, t.worst = t.done+n, max(t.worst, took)
}

func (t *tally) fail(cause string, n int) {
	if t.causes == nil {
		t.causes = map[string]int{}
	}
	t.causes[cause] += n
}

func (t *tally) within(share float64) float64 {
	took, n := t.worst, 0
	for step, count := range t.buckets {
		if n += count; float64(n) >= share*float64(t.done) {
			took = min(took, time.Duration(math.Exp(float64(step)/stepsPerE)*float64(time.Microsecond)))
			break
		}
	}
	return float64(took.Round(time.Microsecond)) / float64(time.Millisecond)
}

type measures map[string]*tally

func (m *measures) of(name string) *tally {
	if *m == nil {
		*m = measures{}
	}
	if (*m)[name] == nil {
		(*m)[name] = &tally{}
	}
	return (*m)[name]
}

func (m *measures) take() (list Measures) {
	for _, name := range order {
		if t := (*m)[name]; t != nil {
			out := Measure{Name: name, Done: t.done + t.untimed, Causes: map[string]int{}, P50: t.within(0.5), P95: t.within(0.95), P99: t.within(0.99), Worst: t.within(1)}
			for cause, n := range t.causes {
				out.Causes[cause], out.Failed = n, out.Failed+n
			}
			list = append(list, out)
		}
	}
	*m = nil
	return list
}

// note counts the final answer to a request, which is nil if none came, and reports whether it is a success.
func (m *measures) note(name string, began time.Time, res *sip.Response) bool {
	switch {
	case res == nil:
		m.of(name).fail("no answer", 1)
	case res.IsSuccess():
		m.of(name).add(time.Since(began), 1)
		return true
	case sipstack.Header(res, "Retry-After") != "":
		m.of(name).fail(fmt.Sprint(res.StatusCode, " with Retry-After"), 1)
	default:
		m.of(name).fail(fmt.Sprint(res.StatusCode), 1)
	}
	return false
}
