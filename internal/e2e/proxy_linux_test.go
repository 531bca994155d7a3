package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"testing"

	"trunkgate/internal/admin"
	"trunkgate/internal/sim"
)

func TestTerminalsBehindAProxyAndItsMediaRelayOutliveATakeover(t *testing.T) {
	runRack(t, rackSetup{floor: endless, unstarted: true}, func(r *rack) {
		const proxyHost, relayHost = "198.18.0.3", "198.18.0.9"
		r.addService("", "service", 3)
		r.addService("", "service", 9)
		proxy := r.wireAt(proxyHost, netip.AddrPortFrom(r.virtual(), 5060))
		for _, m := range r.members {
			r.configure(m, r.virtual(), true)
			text := bytes.Replace(must(os.ReadFile(m.configPath)), []byte("epoc: {"), []byte("epoc: {"+proxySetup(proxy).epoc+", "), 1)
			check(os.WriteFile(m.configPath, text, 0o600))
			m.launch()
		}
		active, standby := r.settle()
		r.addGroup(shared)
		r.addGroup(local)

		numbers := []string{coreless, "50020201"}
		path := func(number string) string { return "<sip:" + number + "@" + proxy.address.String() + ";lr>" }
		for i, number := range numbers {
			r.addUser(number, editOfLocalUser())
			p := behind(proxy, number, "192.0.2.7:5060", fmt.Sprint(";received=198.18.0.1;rport=", 4000+i))
			headers := "Require: path\nPath: " + path(number) + "\n"
			contains(p.logIn(headers, headers), "SIP/2.0 200", "Path: "+path(number))
		}
		call := r.call(local, sim.CallOptions{}, r.terminal(0))[0]
		route := "<sip:dialog@" + proxy.address.String() + ";lr>"
		var ears []*wire
		for _, number := range numbers {
			invite := proxy.expect("INVITE sip:" + number + "@192.0.2.7:5060 ")
			equal(header(invite, "Route"), path(number))
			voice := r.wireAt(relayHost, netip.AddrPortFrom(r.virtual(), portIn(invite, `m=audio (\d+)`).Port()))
			headers := "Record-Route: " + route + "\nContact: <sip:" + number + "@192.0.2.7>\n"
			proxy.reply(invite, "200", headers+offer(relayHost, voice, r.wireAt(relayHost, proxy.peer)))
			equal(header(proxy.expect("ACK sip:"+number), "Route"), route)
			ears = append(ears, voice)
		}
		everybodyHears := func(words string) {
			must(r.grant(call).Talk(r.ctx, []byte(words)))
			check(call.LetGo(r.ctx))
			for _, ear := range ears {
				for ear.expect("\x80")[12:] != words {
					continue // RTCP, which goes to the port after a neighbour's
				}
			}
		}
		everybodyHears("before")

		r.replicated()
		active.kill()
		r.awaitActive(standby)
		everybodyHears("after!")
		must(admin.Call[admin.None](r.ctx, r.client, "DELETE", "/v1/registrations/"+coreless, admin.None{}))
		equal(header(proxy.expect("BYE sip:"+coreless), "Route"), route)
		equal(header(proxy.expect("PUBLISH sip:"+coreless), "Route"), path(coreless))
	})
}
