package admin

import (
	"reflect"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/account"
	"trunkgate/internal/openapi"
)

// Who may use an operation over the network. The Unix socket may use all but those of sessions.
const (
	anybody  = "anybody"
	viewer   = account.Viewer
	operator = account.Operator
	onTheBox = "socket"
)

type operation struct{ role, query, summary string }

const (
	spanQuery   = "since until "
	pageQuery   = "limit cursor "
	recordQuery = spanQuery + "user group type cause id "
	alarmQuery  = spanQuery + "event kind source severity box "
)

// operations is all that the network can reach: a route that is not here is refused.
var operations = map[string]operation{
	"POST /v1/session":   {anybody, "", "Log in, and get a session as a cookie"},
	"GET /v1/session":    {viewer, "", "Who is logged in"},
	"DELETE /v1/session": {viewer, "", "Log out"},

	"GET /v1/status":         {viewer, "", "The state of this member"},
	"GET /v1/overview":       {viewer, "", "Members, peers, load, counters, latencies and alarms, as the active box sees them"},
	"GET /v1/traffic":        {viewer, "", "The active box's traffic in the last hour"},
	"GET /v1/openapi":        {viewer, "", "This description"},
	"POST /v1/config/reload": {onTheBox, "", "Have this member read its file again"},

	"GET /v1/alarms":                   {viewer, "", "The alarms that stand, worst first"},
	"POST /v1/alarms/{id}/acknowledge": {operator, "", "Acknowledge an alarm"},
	"GET /v1/alarms/kinds":             {viewer, "", "Each kind of alarm, with its title and advice in English and Chinese"},
	"GET /v1/alarms/history":           {viewer, alarmQuery + pageQuery, "Raises, clears and acknowledgements, newest first"},
	"GET /v1/alarms/history/export":    {viewer, alarmQuery + "format", "The same as a file, with up to 100,000 rows"},
	"GET /v1/records":                  {viewer, recordQuery + pageQuery, "Records of calls, links and messages, newest first"},
	"GET /v1/records/export":           {viewer, recordQuery + "format", "The same as a file, with up to 100,000 rows"},
	"GET /v1/records/stats":            {viewer, recordQuery + "by zone", "Sums of traffic"},
	"GET /v1/audit":                    {operator, spanQuery + pageQuery + "action by target", "The audit log, newest first"},
	"GET /v1/audit/export":             {operator, spanQuery + "action by target format", "The same as a file, with up to 100,000 rows"},
	"GET /v1/trace":                    {viewer, "user group call since after", "Recent signalling and floor messages, with secrets masked"},

	"GET /v1/users":                 {viewer, "search limit", "List users"},
	"POST /v1/users":                {operator, "", "Add a user"},
	"GET /v1/users/{mdn}":           {viewer, "", "Show a user"},
	"PATCH /v1/users/{mdn}":         {operator, "", "Change the given fields of a user"},
	"DELETE /v1/users/{mdn}":        {operator, "", "Delete a user"},
	"POST /v1/users/import":         {operator, "", "Add and change many users, all or none"},
	"POST /v1/users/import/file":    {operator, "", "The same from a CSV, TSV, xlsx or JSON file"},
	"GET /v1/groups":                {viewer, "search limit", "List groups"},
	"POST /v1/groups":               {operator, "", "Add a group"},
	"GET /v1/groups/{gdn}":          {viewer, "", "Show a group"},
	"PATCH /v1/groups/{gdn}":        {operator, "", "Change the given fields of a group"},
	"DELETE /v1/groups/{gdn}":       {operator, "", "Delete a group"},
	"POST /v1/groups/import":        {operator, "", "Add and change many groups, all or none"},
	"POST /v1/groups/import/file":   {operator, "", "The same from a CSV, TSV, xlsx or JSON file"},
	"GET /v1/aircraft":              {viewer, "", "List aircraft"},
	"POST /v1/aircraft":             {operator, "", "Add an aircraft"},
	"GET /v1/aircraft/{id}":         {viewer, "", "Show an aircraft"},
	"PATCH /v1/aircraft/{id}":       {operator, "", "Change the given fields of an aircraft"},
	"DELETE /v1/aircraft/{id}":      {operator, "", "Delete an aircraft"},
	"POST /v1/aircraft/import":      {operator, "", "Add and change many aircraft, all or none"},
	"POST /v1/aircraft/import/file": {operator, "", "The same from a CSV, TSV, xlsx or JSON file"},
	"GET /v1/numbers/{number}":      {viewer, "", "A number's kind, address, core and mappings"},

	"GET /v1/registrations":              {viewer, "search limit", "List registered terminals"},
	"DELETE /v1/registrations/{subject}": {operator, "", "End a user's registration"},
	"GET /v1/calls":                      {viewer, "limit", "List calls; with a limit, emergencies and those with a talker are kept first"},
	"GET /v1/calls/{subject}":            {viewer, "", "Show a call, by its ID or its group; id: or group: before the number says which"},
	"DELETE /v1/calls/{subject}":         {operator, "", "End a call for everybody"},
	"DELETE /v1/calls/{subject}/floor":   {operator, "", "Take the floor from its talker"},
	"GET /v1/links":                      {viewer, "", "List command links"},
	"DELETE /v1/links/{subject}":         {operator, "", "End a command link, by its ID or its aircraft"},
	"POST /v1/messages":                  {operator, "", "Send a text or a status, and wait until it has arrived"},
	"GET /v1/positions":                  {viewer, "search limit", "Users' and radios' last positions, newest first"},
	"GET /v1/users/{mdn}/position":       {viewer, "", "A user's or a radio's last position"},
	"POST /v1/users/{mdn}/position":      {operator, "", "Ask a terminal or a radio for its position"},
	"PUT /v1/users/{mdn}/reporting":      {operator, "", "Set how often a terminal reports its position"},

	"DELETE /v1/calls/{subject}/legs/{party}": {operator, "", "Take one terminal or MC user out of a call"},
	"POST /v1/users/{mdn}/regroup":            {operator, "", "Change a terminal's groups over the air, and wait for its answer"},
	"GET /v1/orders":                          {viewer, "search limit", "List the orders that terminals have not answered yet"},
	"DELETE /v1/orders/{subject}":             {operator, "", "Withdraw the orders that wait for a user's terminal"},

	"GET /v1/ha":                   {viewer, "", "Every member, as this one sees it"},
	"POST /v1/ha/switchover":       {operator, "", "Move the active role to the other box"},
	"POST /v1/ha/takeover":         {onTheBox, "", "Make this box active although the other cannot be asked"},
	"PUT /v1/ha/drained":           {onTheBox, "", "Keep this box from being active"},
	"DELETE /v1/ha/drained":        {onTheBox, "", "Let this box become active again"},
	"POST /v1/ha/replace/{member}": {onTheBox, "", "Let a member that has lost its data join again"},
	"GET /v1/backup":               {onTheBox, "", "Every user, group and aircraft, with password digests"},
	"PUT /v1/backup":               {onTheBox, "", "Replace them all"},
	"GET /v1/accounts":             {onTheBox, "", "List the accounts of the API and the console"},
	"POST /v1/accounts":            {onTheBox, "", "Add an account"},
	"PATCH /v1/accounts/{name}":    {onTheBox, "", "Change an account, which ends its sessions"},
	"DELETE /v1/accounts/{name}":   {onTheBox, "", "Delete an account"},
}

var parameterNotes = map[string]string{
	"since": "From this time, in RFC 3339 form", "until": "Before this time", "limit": "At most this many", "cursor": "The next of the page before",
	"after": "The next of the answer before", "search": "Part of a number, a name or an MC ID", "format": "csv, tsv or xlsx", "zone": "The offset of periods, such as +08:00",
}

// Describe returns the API's description, from the routes as they are registered.
func Describe() *openapi.Document {
	d := openapi.New("Trunkgate", "1", "Each operation's x-role says who may use it over the network: anybody, a viewer or an operator. "+
		"One marked socket is served only on admin.sock in the data directory, where no login is needed.")
	d.Components.Security = map[string]map[string]string{"token": {"type": "http", "scheme": "bearer"}, "session": {"type": "apiKey", "in": "cookie", "name": sessionCookie}}
	b := &Box{}
	for _, mux := range []*router{b.own(), b.shared(), b.sessionRoutes(), (&API{Gateway: &gateway.Gateway{}}).routes()} {
		for _, r := range mux.routes {
			known := operations[r.pattern]
			o := openapi.Operation{Summary: known.summary, Role: known.role, Security: []map[string][]string{}, Responses: map[string]*openapi.Body{
				"200": d.BodyOf("Done", r.out), "default": d.BodyOf("Refused, or failed", reflect.TypeFor[Problem]()),
			}}
			if o.Role == viewer || o.Role == operator {
				o.Security = []map[string][]string{{"token": {}}, {"session": {}}}
			}
			if r.in != reflect.TypeFor[None]() {
				o.Request = d.BodyOf("What to do", r.in)
			}
			for name := range strings.FieldsSeq(known.query) {
				o.Parameters = append(o.Parameters, openapi.Parameter{Name: name, In: "query", Description: parameterNotes[name], Schema: &openapi.Schema{Type: "string"}})
			}
			d.Add(r.pattern, o)
		}
	}
	return d
}
