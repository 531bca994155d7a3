package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
	"trunkgate/pdt/numbering"
)

// reportTime is how long a pull waits for the position that follows the terminal's answer.
const reportTime = 5 * time.Second

// NewMessage is a text or a status to send.
type NewMessage struct {
	To     string  `json:"to"`
	From   string  `json:"from,omitempty"` // the first dispatcher of the recipient's area if left out
	Text   string  `json:"text,omitempty"`
	Status *uint16 `json:"status,omitempty"`
}

// Sent says that a message has arrived.
type Sent struct {
	From         string `json:"from"`
	To           string `json:"to"`
	RadiosMissed bool   `json:"radios_missed"`
	// Unconfirmed says that an MC system has taken it, but has not reported its delivery.
	Unconfirmed bool `json:"unconfirmed"`
}

// Location is a user's last position.
type Location struct {
	MDN  string `json:"mdn"`
	Name string `json:"name"`
	// Fresh says that the position came in answer to this request. Why says why not.
	Fresh bool   `json:"fresh"`
	Why   string `json:"why,omitempty"`
	gateway.Position
}

// await starts something on the loop and waits for its outcome.
func await[T any](ctx context.Context, a *API, start func(done func(T))) (outcome T, err error) {
	done := make(chan T, 1)
	if !a.Loop.Do(func() { start(func(outcome T) { done <- outcome }) }) {
		return outcome, errStopping
	}
	select {
	case outcome = <-done:
		return outcome, nil
	case <-ctx.Done():
		return outcome, ctx.Err()
	}
}

func failed(field, value string, cause gateway.Cause) error {
	if cause == gateway.Done {
		return nil
	}
	return &gateway.Refusal{Field: field, Value: value, Clash: true, Problem: "failed with cause " + string(cause)}
}

func (a *API) terminalRoutes(mux *router) {
	route(mux, "POST /v1/messages", a.send)
	route(mux, "GET /v1/users/{mdn}/position", func(r *http.Request, _ None) (Location, error) {
		return a.lastPosition(r.PathValue("mdn"), "")
	})
	route(mux, "GET /v1/positions", func(r *http.Request, _ None) ([]Location, error) {
		positions, err := onLoop(a, a.Gateway.Positions)
		list := make([]Location, 0, len(positions))
		for mdn, p := range positions {
			user, _ := a.Gateway.Directory.User(mdn)
			list = append(list, Location{MDN: mdn, Name: user.Name, Position: p})
		}
		slices.SortFunc(list, func(a, b Location) int { return b.Received.Compare(a.Received) })
		list, errNarrow := narrowed(r, list, func(l Location) []string { return []string{l.MDN, l.Name} })
		return list, cmp.Or(err, errNarrow)
	})
	route(mux, "POST /v1/users/{mdn}/position", a.pull)
	route(mux, "PUT /v1/users/{mdn}/reporting", func(r *http.Request, in gateway.Reporting) (None, error) {
		cause, err := a.locate(r, &in)
		return None{}, cmp.Or(err, failed("mdn", r.PathValue("mdn"), cause))
	})
}

// dispatcherFor returns the number under which an operator appears to a party.
func dispatcherFor(address uint32) string {
	return strconv.Itoa(min(max(numbering.Area(address), numbering.FirstArea), numbering.LastArea)) + "100"
}

func (a *API) send(r *http.Request, in NewMessage) (Sent, error) {
	m := gateway.Message{Text: in.Text, IsStatus: in.Status != nil}
	var toKnown, fromKnown, fromGroup bool
	m.To, m.ToGroup, toKnown = a.Gateway.Directory.Recipient(in.To)
	m.From, fromGroup, fromKnown = a.Gateway.Directory.Recipient(cmp.Or(in.From, dispatcherFor(m.To.Address)))
	switch {
	case !toKnown:
		return Sent{}, &gateway.Refusal{Field: "to", Value: in.To, Missing: true, Problem: "must be a user, a group or a radio's number"}
	case !fromKnown || fromGroup:
		return Sent{}, &gateway.Refusal{Field: "from", Value: in.From, Problem: "must be a user, a radio's number or a dispatcher's"}
	case m.IsStatus == (in.Text != ""):
		return Sent{}, &gateway.Refusal{Field: "text", Problem: "give either a text or a status"}
	case len(in.Text) > gateway.MaxMessage:
		return Sent{}, &gateway.Refusal{Field: "text", Problem: fmt.Sprintf("has %d octets, and at most %d are carried", len(in.Text), gateway.MaxMessage)}
	case m.IsStatus:
		m.Status = *in.Status
	}
	d, err := await(r.Context(), a, func(done func(gateway.Delivery)) {
		a.Gateway.Audit("send_message", audit.Actor(r.Context()), m.To.Number, "as "+m.From.Number, nil)
		a.Gateway.Send(m, nil, done)
	})
	sent := Sent{m.From.Number, m.To.Number, d.RadiosMissed, d.Cause == gateway.CauseUnconfirmed}
	if sent.Unconfirmed {
		return sent, err
	}
	return sent, cmp.Or(err, failed("to", in.To, d.Cause))
}

func (a *API) locate(r *http.Request, reporting *gateway.Reporting) (gateway.Cause, error) {
	user, ok := a.Gateway.Directory.User(r.PathValue("mdn"))
	if !ok {
		return "", gateway.NoSuchUser(r.PathValue("mdn"))
	}
	return await(r.Context(), a, func(done func(gateway.Cause)) {
		a.Gateway.Audit("locate", audit.Actor(r.Context()), user.MDN, "asked", nil)
		a.Gateway.Locate(user.MDN, gateway.Party{Number: dispatcherFor(user.ISI)}, reporting, done)
	})
}

// pull asks for a fresh position, and settles for the last one if none comes.
func (a *API) pull(r *http.Request, _ None) (Location, error) {
	mdn, asked := r.PathValue("mdn"), time.Now()
	cause, err := a.locate(r, nil)
	if err != nil {
		return Location{}, err
	}
	for deadline := time.Now().Add(reportTime); cause == gateway.Done && time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if l, err := a.lastPosition(mdn, ""); err == nil && l.Received.After(asked) {
			l.Fresh = true
			return l, nil
		}
	}
	return a.lastPosition(mdn, cmp.Or(string(cause), "no_report"))
}

func (a *API) lastPosition(mdn, why string) (Location, error) {
	user, _ := a.Gateway.Directory.User(mdn)
	l := Location{MDN: mdn, Name: user.Name, Why: why}
	err := a.try(func() error {
		var known bool
		if l.Position, known = a.Gateway.Position(mdn); known {
			return nil
		}
		problem := "has reported no position"
		if why != "" {
			problem += ", and asking for one failed with cause " + why
		}
		return &gateway.Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: problem}
	})
	return l, err
}
