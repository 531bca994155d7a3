package sim

import (
	"context"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

// Renegotiate sends an info body with these terms of control, and a change to the text of the
// description. It follows the answer to wherever that moves the media.
func (c *MCCall) Renegotiate(
	ctx context.Context, info mcbody.Info, control mcsdp.Control, change func(sdp string) string,
) (*sip.Response, error) {
	return c.mc.exchange(ctx, func(done func(*sip.Response)) {
		offer := c.ours
		offer.Lines = slices.Clone(offer.Lines)
		if line, i := offer.Find(mcsdp.Application); i >= 0 {
			offer.Lines[i] = control.Line(line.Formats[0]).At(c.control.local.Port())
		}
		text := change(string(offer.Encode(c.mc.address.Addr())))
		body := mcbody.Body{{Type: mcsdp.ContentType, Data: []byte(text)}, info.Part()}
		sent := c.session.Reinvite(c.content(sipstack.Content{}).WithBody(body.Join()), func(res *sip.Response) {
			if res != nil && res.IsSuccess() {
				c.followAnswer(res)
			}
			done(res)
		})
		if !sent {
			done(nil)
		}
	})
}

func (c *MCCall) followAnswer(res *sip.Response) {
	body, _ := mcbody.Split(sipstack.Header(res, "Content-Type"), res.Body())
	if answer, err := mcsdp.Decode(body.Find(mcsdp.ContentType)); err == nil {
		c.aim(answer, c.format)
	}
}
