package e2e

import (
	"net"
	"strings"
	"testing"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
)

// What table 24 and annex E share, for 32820200 at 119.123133 E, 34.232443 N.
const fixBody = "3332383230323030000000000000000000000000 405dc7e1693c03bc40411dc0b1359792 0003010e0203000a 07ea08010d0509"

const reportHeader, pushHeader = "5a5a 0039 01 000000", "aaaa cccc 2200 00000033"

func TestLocationOnTheWire(t *testing.T) {
	withLiteralCore(t, setup{epoc: withHTTPS}, func(s *site, core *wire) {
		gnss := s.wire(s.address("epoc.location_listen"))
		last := func() admin.Location {
			return must(admin.Get[admin.Location](s.ctx, s.client, "/v1/users/"+mdn(0)+"/position"))
		}
		dropped := func(n uint64) {
			s.eventually("a drop", func(st admin.Status) bool { return st.Counters["epoc_dropped_location"] == n })
		}
		gnss.sendRaw(octets(reportHeader + fixBody)) // before it has registered
		dropped(1)
		w := s.literalRegistration(core)
		elsewhere := must(net.DialUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}, net.UDPAddrFromAddrPort(gnss.peer)))
		must(elsewhere.Write([]byte(octets(reportHeader + fixBody))))
		check(elsewhere.Close())
		dropped(2)

		core.order("M", "p:1048577", "o:gg", "")
		pull := w.expect("MESSAGE")
		contains(pull, "Ptt-Extension: pttGgUpdate\r\n", "From: <sip:328100@")
		w.reply(pull, "200", "\n")
		core.expect("200")
		gnss.sendRaw(octets(reportHeader + fixBody))
		equal(core.expect("\xaa"), octets(pushHeader+fixBody))
		equal(last().Valid && last().Longitude == 119.123133, true)
		invalid := strings.Replace(fixBody, "0203000a", "0203ffff", 1)
		gnss.sendRaw(octets(reportHeader + invalid))
		equal(core.expect("\xaa"), octets(pushHeader+invalid))
		equal(last().Valid, false)

		for info, want := range map[string]string{
			"c=5;d=1800": "<ePoCGgcfgMessage><globalPositioning><reportingCycle>5</reportingCycle><duration>1800</duration></globalPositioning></ePoCGgcfgMessage>",
			"c=0;d=0":    "Content-Length: 0\r\n",
		} {
			core.order("M", "p:1048577", "o:gg\nC:"+info, "")
			update := w.expect("MESSAGE")
			contains(update, "Ptt-Extension: pttCfgUpdate;UpdType=0\r\n", want)
			w.reply(update, "488", "\n")
			core.expect("488")
		}

		s.setUser(0, gateway.UserEdit{Permissions: &[]string{"groupcall"}})
		gnss.sendRaw(octets(reportHeader + fixBody))
		dropped(3)
		core.order("M", "p:1048577", "o:gg", "")
		contains(core.expect("403"), "C:r=14")
	})
}
