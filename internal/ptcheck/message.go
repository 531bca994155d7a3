package ptcheck

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/charset"
	"trunkgate/internal/profile"
	"trunkgate/internal/ptrequest"
	"trunkgate/internal/shortdata"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/psip"
)

const (
	ignored   = "it is ignored"
	newLayout = ptrequest.NoKey
	infoItems = "floor_item, broadcast_item, encrypted_item, listen_item, group_item, cause_item, " +
		"confirm_item, arc_item, cycle_item or duration_item"
	challenged = "challenge_item and challenge_order"
)

var readHeaders = []string{
	"call-id", "from", "to", "cseq", "via", "contact", "max-forwards", "content-length", "content-type", "user-agent",
	"authorization", "www-authenticate", "call-info", "event", "expires", "priority",
}

func (c *Checker) checkMessage(data []byte) {
	m, err := (&sipstack.Dialect{Expand: psip.Expand}).Decode(data)
	if err != nil { // which may quote a secret
		c.find(newLayout, "a message that does not parse, or lacks Via, From, To, Call-ID or CSeq")
		return
	}
	var headers []sip.Header
	switch m := m.(type) {
	case *sip.Request:
		headers = m.Headers()
		c.checkRequest(m)
	case *sip.Response:
		if headers = m.Headers(); m.StatusCode == sip.StatusUnauthorized && sipstack.Header(m, "WWW-Authenticate") == "" {
			c.find(newLayout, "a 401 without WWW-Authenticate")
		}
	}
	for _, h := range headers {
		c.checkHeader(h.Name(), h.Value())
	}
	c.checkBody(m)
}

// checkRequest gives the daemon's own judgement. A user's REGISTER toward the
// core is the one request that the gateway sends and does not serve.
func (c *Checker) checkRequest(req *sip.Request) {
	j := ptrequest.Judge(c.Profile, req)
	if req.Method == sip.REGISTER && j.Procedure == ptrequest.Unknown && !c.fromCore(req) {
		c.checkRegister(req)
	} else if j.Fault != "" {
		c.find(j.Remedy, "%s", j.Fault)
	}
}

// fromCore goes by the look of a request where the core's address is not known:
// the gateway always writes To in full.
func (c *Checker) fromCore(req *sip.Request) bool {
	if c.Core.IsValid() {
		return c.at.From == c.Core
	}
	return shortTo.Match(c.at.Data) || sipstack.Header(req, "User-Agent") != ""
}

var shortTo = regexp.MustCompile(`\nt:\s*[-+]`)

func (c *Checker) checkRegister(req *sip.Request) {
	if _, ok := ptrequest.Address(req.From().Address, "p"); !ok {
		c.find(newLayout, "a %.10q URI in REGISTER that is not a decimal address of 24 bits", req.From().Address.Scheme)
	}
	if mark, _, _ := strings.Cut(c.Profile.RegisterMark, "="); !req.To().Params.Has(mark) {
		c.find("register_mark", "a REGISTER whose To has the parameters %.40q, and not %q", req.To().Params.Keys(), mark)
	}
}

func (c *Checker) checkHeader(name, value string) {
	p := c.Profile
	switch lower := strings.ToLower(name); lower {
	case "call-info":
		c.checkItems("Call-Info", value, infoItems, p.FloorItem, p.BroadcastItem, p.EncryptedItem, p.ListenItem, p.GroupItem,
			p.CauseItem, p.ConfirmItem, p.ArcItem, p.CycleItem, p.DurationItem)
		cause, given := p.DecodeCause(value)
		if given && annexc.Reserved(cause) {
			c.find("annex C reserves it; it is passed on as it is", "the cause %#x", cause)
		}
	case "authorization":
		c.checkItems("Authorization", value, "answer_item or token_item", p.AnswerItem, p.TokenItem)
	case "www-authenticate":
		c.checkItems("WWW-Authenticate", value, challenged, p.ChallengeItem)
		if _, _, _, err := p.DecodeChallenge(value); err != nil && profile.Item(value, p.ChallengeItem) != "" {
			c.find(challenged, "%v", err)
		}
	case "priority":
		if n, err := strconv.Atoi(value); (err != nil || n < 0 || n > 15) && !strings.EqualFold(value, "emergency") {
			c.find("it counts as 8", "the priority %.20q", value)
		}
	default:
		if !slices.Contains(readHeaders, lower) {
			c.find(ignored, "the header %.30q", name)
		}
	}
}

func (c *Checker) checkItems(header, value, remedy string, known ...string) {
	for item := range strings.SplitSeq(value, ";") {
		switch name, _, named := strings.Cut(strings.TrimSpace(item), "="); {
		case name == "" || slices.Contains(known, name):
		case !named && len(name) > 3 || len(name) > 16: // it may be the secret itself
			c.find(newLayout, "an item without a name in %s", header)
		default:
			c.find(remedy, "the item %q in %s", name, header)
		}
	}
}

func (c *Checker) checkBody(m sip.Message) {
	contentType, body := sipstack.Header(m, "Content-Type"), m.Body()
	_, isRequest := m.(*sip.Request)
	event, _, _ := strings.Cut(sipstack.Header(m, "Event"), ";")
	switch method := m.CSeq().MethodName; {
	case len(body) == 0 && (!isRequest || method != sip.MESSAGE || event != ""):
	case method == sip.INVITE || method == sip.ACK || method == sip.UPDATE:
		c.checkDescription(body)
	case isRequest && (event == c.Profile.Events.GroupAdd || event == c.Profile.Events.GroupRemove):
		// Its body was judged with the request.
	case isRequest && method == sip.MESSAGE && event == "":
		sealed := c.Profile.DecodeCallInfo(sipstack.Header(m, "Call-Info")).Encrypted
		cause := shortdata.Decode(&gateway.Message{}, contentType, body, sealed, func(name string, data []byte) (string, error) {
			if name == "" {
				name = c.Profile.Charset
			}
			return charset.Decode(name, data)
		})
		if cause != gateway.Done {
			c.find("charset, if it is text", "a message of type %.40q that is refused as %s", contentType, cause)
		}
	case isRequest && method == sip.REGISTER && strings.HasPrefix(string(body), "<attachgroup>"), !isRequest && strings.HasPrefix(string(body), "<dgna>"):
	default:
		c.find(ignored, "a body of type %.40q with %.20s", contentType, method)
	}
}

func (c *Checker) checkDescription(body []byte) {
	d, err := c.Profile.SDP().Decode(body)
	if err != nil {
		if c.find(newLayout, "pSDP without o=ADDRESS and m=PORT TYPE CODEC"); len(c.hosts) < maxEnds {
			c.hosts[c.at.From.Addr()] = true
		}
	} else if len(c.media) < maxEnds {
		c.media[d.Address] = d
	}
	if err == nil && d.Codec != "NVOC" && d.Codec != "PCMA" {
		c.find("the call is refused", "the codec %.20q", d.Codec)
	}
	for line := range strings.Lines(string(body)) {
		kind, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		if attribute := strings.FieldsFunc(value, func(r rune) bool { return r == ':' || r == ' ' || r == '=' }); kind == "a" && len(attribute) > 0 {
			kind = "a=" + attribute[0]
		}
		if !slices.Contains([]string{"", "o", "m", "a=ptime", "a=fec"}, kind) {
			c.find(ignored, "the pSDP line %.20q", kind)
		}
	}
}
