package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
)

const (
	sentOnReturn = "; it waits until the terminal can take it, as `order list` shows"
	// maxGroupChanges is the most groups that a user can be in.
	maxGroupChanges = 256
)

// NewRegrouping changes a terminal's groups over the air (YJ/T 43.2 9.2.3.4).
type NewRegrouping struct {
	// Replace makes these the user's only groups. Each of them must then be added.
	Replace bool          `json:"replace,omitempty"`
	Groups  []GroupChange `json:"groups"`
}

// GroupChange is one part of a regrouping.
type GroupChange struct {
	GDN    string `json:"gdn"`
	Action string `json:"action,omitempty"` // add, which is the default, remove or rename
	// Name is needed to rename a group, and to add one that does not exist, which makes it as a dynamic group.
	Name string `json:"name,omitempty"`
}

// Regrouped says what became of a regrouping of which at least a part was made.
type Regrouped struct {
	MDN      string         `json:"mdn"`
	Complete bool           `json:"complete"`
	Groups   []ChangeResult `json:"groups"`
}

// ChangeResult is what became of one GroupChange.
type ChangeResult struct {
	GroupChange
	Result string `json:"result"` // done, or the cause of its failure
	// Waiting says that it is sent when the terminal returns.
	Waiting bool `json:"waiting"`
}

func (a *API) orderRoutes(mux *router) {
	g := a.Gateway
	route(mux, "POST /v1/users/{mdn}/regroup", a.regroup)
	route(mux, "GET /v1/orders", func(r *http.Request, _ None) ([]gateway.WaitingOrder, error) {
		list, err := onLoop(a, func() []gateway.WaitingOrder { return g.WaitingOrders() })
		list, errNarrow := narrowed(r, list, func(o gateway.WaitingOrder) []string { return []string{o.MDN, o.Order} })
		return list, cmp.Or(err, errNarrow)
	})
	a.action(mux, "DELETE /v1/orders/{subject}", "cancel_orders", func(mdn string) error {
		if g.CancelOrders(mdn) {
			return nil
		}
		problem := "has no waiting order that can be cancelled; `order list` shows who has"
		return &gateway.Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: problem}
	})
}

// waits reports whether an order of that name waits for a terminal.
func (a *API) waits(mdn, order string) bool {
	list, _ := onLoop(a, func() []gateway.WaitingOrder { return a.Gateway.WaitingOrders(mdn) })
	return slices.ContainsFunc(list, func(o gateway.WaitingOrder) bool { return o.Order == order })
}

func (a *API) regroup(r *http.Request, in NewRegrouping) (Regrouped, error) {
	mdn := r.PathValue("mdn")
	user, known := a.Gateway.Directory.User(mdn)
	if !known {
		return Regrouped{}, gateway.NoSuchUser(mdn)
	}
	list, err := a.readRegrouping(user, in)
	if err != nil {
		return Regrouped{}, err
	}
	results, err := await(r.Context(), a, func(done func([]gateway.Regrouping)) {
		a.Gateway.RegroupAs(audit.Actor(r.Context()), mdn, list, done)
	})
	if err != nil {
		return Regrouped{}, err
	}
	out := Regrouped{MDN: mdn}
	var failures []string
	for i, result := range results {
		change := GroupChange{GDN: result.Group.GDN, Action: cmp.Or(in.Groups[i].Action, "add"), Name: result.Group.Name}
		out.Groups = append(out.Groups, ChangeResult{change, cmp.Or(string(result.Result), "done"), result.Waiting})
		if result.Result != gateway.Done {
			failure := fmt.Sprintf("%s %s failed with cause %s", change.Action, change.GDN, result.Result)
			failures = append(failures, failure)
		}
	}
	out.Complete = len(failures) == 0
	if len(failures) < len(results) {
		return out, nil
	}
	problem := strings.Join(failures, ", ")
	if slices.ContainsFunc(results, func(result gateway.Regrouping) bool { return result.Waiting }) {
		problem += sentOnReturn
	}
	return out, &gateway.Refusal{Field: "mdn", Value: mdn, Clash: true, Problem: problem}
}

// readRegrouping refuses a whole order for what can only be a mistake in writing it.
func (a *API) readRegrouping(user gateway.User, in NewRegrouping) ([]gateway.Regrouping, error) {
	if len(in.Groups) == 0 || len(in.Groups) > maxGroupChanges {
		problem := fmt.Sprintf("%d given, and a regrouping has 1 to %d", len(in.Groups), maxGroupChanges)
		return nil, &gateway.Refusal{Field: "groups", Problem: problem}
	}
	mayBeJoining := a.waits(user.MDN, "regroup")
	var list []gateway.Regrouping
	for i, given := range in.Groups {
		change := gateway.Regrouping{
			Group:  gateway.Group{GDN: given.GDN, Name: strings.TrimSpace(given.Name)},
			Remove: given.Action == "remove", Modify: given.Action == "rename", Overwrite: in.Replace,
		}
		adds, name := !change.Remove && !change.Modify, change.Group.Name
		group, exists := a.Gateway.Directory.Group(given.GDN)
		refusal := &gateway.Refusal{Field: "gdn", Value: given.GDN}
		switch {
		case adds && given.Action != "" && given.Action != "add":
			refusal.Field, refusal.Value, refusal.Problem = "action", given.Action, "must be add, remove or rename"
		case slices.ContainsFunc(in.Groups[:i], func(other GroupChange) bool { return other.GDN == given.GDN }):
			refusal.Problem = "is given twice"
		case in.Replace && !adds:
			refusal.Problem = "can only be added in a list that replaces all of the user's groups"
		case change.Modify && name == "":
			refusal.Problem = "needs a name to be renamed"
		case change.Modify && !user.InGroup(given.GDN), change.Remove && !user.InGroup(given.GDN) && !mayBeJoining:
			refusal.Missing, refusal.Problem = true, "is not one of the groups of "+user.MDN
		case adds && !exists && name == "":
			refusal.Missing, refusal.Problem = true, "no such group; with a name, it is made as a dynamic group"
		case adds && exists && name != "" && name != group.Name:
			refusal.Clash, refusal.Problem = true, "exists under another name; add it without one, or rename it"
		default:
			list = append(list, change)
			continue
		}
		return nil, refusal
	}
	return list, nil
}
