package load

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"
	"github.com/pion/rtp"

	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/psip"
)

// core is an eSCC of the default PT profile that says yes to everything, and whose radios only listen.
type core struct {
	profile profile.Profile
	voice   *Port
}

func (d *Driver) startCore() error {
	c := &core{profile: profile.Default()}
	conn, err := sipstack.ListenUDP(d.target.Core)
	if err != nil {
		return fmt.Errorf("cannot play the core: %w", err)
	}
	c.voice, err = d.pump.open(&Port{Address: netip.AddrPortFrom(d.target.Core.Addr(), 0), measure: Voice, frames: int(c.profile.PacketTime / frameTime), signal: c.decide})
	d.newStack(conn, sipstack.Dialect{Expand: psip.Expand, Compact: psip.Compact, ShortIDs: true}, sipstack.Config{
		Via: func(sipstack.Flow) (string, int) { return "escc.pdt.cn", 0 }, Request: c.asked,
	})
	return err
}

func (c *core) asked(in *sipstack.Incoming) {
	p := &c.profile
	switch {
	case in.IsInvite():
		ours := profile.Description{Address: c.voice.Address, PayloadType: p.PayloadType, Codec: string(media.NVOC), PacketTime: p.PacketTime}
		granted := profile.CallInfo{Floor: p.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info")).Floor}
		t := &trunk{}
		t.Session = in.Session(t)
		t.Accept(sipstack.With("Contact", "<s:escc.pdt.cn>").With("Call-Info", p.EncodeCallInfo(granted)).WithBody("application/sdp", p.SDP().Encode(ours)))
	case in.Method != sip.REGISTER || in.Contact() != nil && in.Contact().Params.Has("expires"):
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	case profile.Item(sipstack.Header(in.Request, "Authorization"), p.AnswerItem) == terminalCode:
		in.RespondOnce(sip.StatusOK, sipstack.With("Call-Info", "k=666666;u=777777"))
	default:
		in.RespondOnce(sip.StatusUnauthorized, sipstack.With("WWW-Authenticate", "i="+challengeCodes))
	}
}

// decide runs on the pump. Its answer has the number and the SSRC of the question, which keeps them in order without any state.
func (c *core) decide(data []byte, _ netip.AddrPort) []byte {
	var h rtp.Header
	if _, err := h.Unmarshal(data); err != nil {
		return nil
	}
	f, _ := c.profile.Extension().DecodeFloor(&h)
	switch ops := c.profile.Operations; f.Operation {
	case ops.Request:
		f.Operation = ops.Grant
	case ops.Release:
		f = profile.Floor{Operation: ops.Idle}
	default:
		return nil
	}
	answer := slices.Concat(data[:rtpHeader], c.profile.Extension().EncodeFloor(f))
	binary.BigEndian.PutUint32(answer[8:], ^h.SSRC)
	return answer
}

// A trunk is a dialog that only waits for its end.
type trunk struct{ *sipstack.Session }

func (*trunk) Answered(*sip.Response)  {}
func (*trunk) Confirmed(*sip.Request)  {}
func (*trunk) Failed(sipstack.Failure) {}

func (t *trunk) Request(in *sipstack.Incoming) {
	if in.Respond(sip.StatusOK, sipstack.Content{}); in.Method == sip.BYE {
		t.Forget()
	}
}
