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

const (
	// reportTime is how long a pull waits for the position that follows the terminal's answer.
	reportTime = 5 * time.Second
	// receiptTime is how long a group's other terminals are waited for, once its message has arrived somewhere.
	receiptTime = 2 * time.Second
)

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
	// Terminals is how many of a group's terminals were sent a copy, and Reached how many have confirmed it.
	Terminals int `json:"terminals"`
	Reached   int `json:"reached"`
	// Members is how many users the group has, registered or not. It is 0 for a message to one party.
	Members int `json:"members"`
}

// Location is a user's or a radio's last position.
type Location struct {
	MDN  string `json:"mdn"`
	Name string `json:"name"`
	// Fresh says that the position came in answer to this request. Why says why not.
	Fresh bool   `json:"fresh"`
	Why   string `json:"why,omitempty"`
	// Waiting says that the terminal will be asked again when it returns.
	Waiting bool `json:"waiting,omitempty"`
	// Radio says that the number is not a user's, and that its core has given the position.
	Radio bool `json:"radio,omitempty"`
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
			user, isUser := a.Gateway.Directory.User(mdn)
			list = append(list, Location{MDN: mdn, Name: user.Name, Radio: !isUser, Position: p})
		}
		slices.SortFunc(list, func(a, b Location) int {
			return cmp.Or(b.Received.Compare(a.Received), cmp.Compare(a.MDN, b.MDN))
		})
		list, errNarrow := narrowed(r, list, func(l Location) []string { return []string{l.MDN, l.Name} })
		return list, cmp.Or(err, errNarrow)
	})
	route(mux, "POST /v1/users/{mdn}/position", a.pull)
	route(mux, "PUT /v1/users/{mdn}/reporting", func(r *http.Request, in gateway.Reporting) (None, error) {
		mdn := r.PathValue("mdn")
		cause, err := a.locate(r, &in)
		if err == nil && cause != gateway.Done && a.waits(mdn, "reporting") {
			cause += sentOnReturn
		}
		return None{}, cmp.Or(err, failed("mdn", mdn, cause))
	})
	a.orderRoutes(mux)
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
	receipts := make(chan gateway.Cause, len(a.Gateway.Directory.Members(m.To.Number)))
	m.Receipt = func(_ gateway.Party, cause gateway.Cause) {
		select {
		case receipts <- cause:
		default: // The group has grown meanwhile, and the loop must not wait.
		}
	}
	d, err := await(r.Context(), a, func(done func(gateway.Delivery)) {
		a.Gateway.Audit("send_message", audit.Actor(r.Context()), m.To.Number, "as "+m.From.Number, nil)
		a.Gateway.Send(m, nil, done)
	})
	sent := Sent{
		From: m.From.Number, To: m.To.Number, RadiosMissed: d.RadiosMissed,
		Unconfirmed: d.Cause == gateway.CauseUnconfirmed,
		Terminals:   d.Copies, Reached: countReceipts(receipts, d.Copies), Members: cap(receipts),
	}
	if sent.Unconfirmed {
		return sent, err
	}
	return sent, cmp.Or(err, failed("to", in.To, d.Cause))
}

// countReceipts returns how many of a group's terminals confirm their copies in time.
func countReceipts(receipts <-chan gateway.Cause, copies int) (reached int) {
	deadline := time.After(receiptTime)
	for range copies {
		select {
		case cause := <-receipts:
			if cause == gateway.Done {
				reached++
			}
		case <-deadline:
			return reached
		}
	}
	return reached
}

// locate asks a user's terminal, or a radio that has given a position before.
func (a *API) locate(r *http.Request, reporting *gateway.Reporting) (gateway.Cause, error) {
	mdn := r.PathValue("mdn")
	_, isUser := a.Gateway.Directory.User(mdn)
	if _, err := a.lastPosition(mdn, ""); !isUser && err != nil {
		return "", gateway.NoSuchUser(mdn)
	}
	party, _, _ := a.Gateway.Directory.Recipient(mdn)
	return await(r.Context(), a, func(done func(gateway.Cause)) {
		a.Gateway.Audit("locate", audit.Actor(r.Context()), mdn, "asked", nil)
		a.Gateway.Locate(mdn, gateway.Party{Number: dispatcherFor(party.Address)}, reporting, done)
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
	user, isUser := a.Gateway.Directory.User(mdn)
	l := Location{MDN: mdn, Name: user.Name, Why: why, Radio: !isUser, Waiting: why != "" && a.waits(mdn, "locate")}
	err := a.try(func() error {
		var known bool
		l.Position, known = a.Gateway.Position(mdn)
		if known {
			return nil
		}
		problem := "has reported no position"
		if why != "" {
			problem += ", and asking for one failed with cause " + why
		}
		if l.Waiting {
			problem += sentOnReturn
		}
		return &gateway.Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: problem}
	})
	return l, err
}
