package mcx

import (
	"testing"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
)

func TestWhateverIsTextReachesTerminals(t *testing.T) {
	for payloads, want := range map[[2]string]string{
		{"\x0a\x00\x6a救命"}:               "救命",
		{"\x0a\x07\xe9\xd5\xc5\xc8\xfd"}: "张三",
		{"\x01help", "\x02\x00\x01"}:     "help\n[附件未显示 Attachment not shown]",
		{"\x0a\xff\xffhelp"}:             "",
		{"\x0a\x00"}:                     "",
		{"\x02\x00\x01"}:                 "",
	} {
		data := mcdata.Message{Type: mcdata.Data}
		for _, p := range payloads {
			if p != "" {
				data.Elements = append(data.Elements, mcdata.Payload{Type: p[0], Data: []byte(p[1:])}.Element())
			}
		}
		var m gateway.Message
		body := mcbody.Body{{Type: mcdata.PayloadType, Data: data.Encode()}}
		new(Adapter).render(&m, mcdata.Message{Type: mcdata.ShortData}, body)
		if m.Text != want || m.Textless != (want == "") {
			t.Errorf("%q: got %q, textless %t", payloads, m.Text, m.Textless)
		}
	}
}
