package epoc

import (
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/sipstack"
)

// farewellTime is how long a BYE waits for a terminal whose connection has closed.
const farewellTime = 2 * time.Minute

// A farewell is a BYE that could not be sent. Without it the terminal would believe that it is still in the call.
type farewell struct {
	dialog  sipstack.Dialog
	content sipstack.Content
}

// maxFarewells bounds those of one user.
const maxFarewells = 16

func (a *Adapter) oweFarewell(mdn string, f *farewell) {
	if len(a.farewells[mdn]) >= maxFarewells {
		return
	}
	a.farewells[mdn] = append(a.farewells[mdn], f)
	a.config.Loop.After(farewellTime, func() {
		a.farewells[mdn] = slices.DeleteFunc(a.farewells[mdn], func(other *farewell) bool { return other == f })
		if len(a.farewells[mdn]) == 0 {
			delete(a.farewells, mdn)
		}
	})
}

// bind records a registration, once the terminal has been told of the calls that ended while it was away.
func (a *Adapter) bind(reg gateway.Registration) {
	for _, f := range a.farewells[reg.MDN] {
		f.dialog.Flow, f.dialog.Target = flowOf(reg), reg.Contact.URI
		a.stack.Resume(f.dialog, &leg{}).Hangup(0, f.content)
	}
	delete(a.farewells, reg.MDN)
	a.gw.Bind(reg)
}
