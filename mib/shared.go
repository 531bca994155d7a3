package mib

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/gosnmp/gosnmp"
)

// An authority is an authoritative engine as one message meets it (RFC 3414 2.2).
type authority struct {
	id    string
	boots uint32
	began time.Time
	users map[string]*gosnmp.UsmSecurityParameters // with their keys for this engine
}

func (e authority) seconds() uint32 { return uint32(time.Since(e.began) / time.Second) }

func (e authority) ticks() uint32 { return uint32(time.Since(e.began) / (10 * time.Millisecond)) }

// localise derives the users' keys for an engine (RFC 3414 2.6).
func localise(users []User, engine string) (map[string]*gosnmp.UsmSecurityParameters, error) {
	byName := map[string]*gosnmp.UsmSecurityParameters{}
	for _, u := range users {
		byName[u.Name] = u.parameters(engine)
		if err := byName[u.Name].InitSecurityKeys(); err != nil {
			return nil, fmt.Errorf("snmp.users: %s: %w", u.Name, err)
		}
	}
	return byName, nil
}

// sharedID is the SnmpEngineID of a virtual address, in the form of RFC 3411 that holds an IP
// address. Both boxes therefore have it without having to agree.
func sharedID(enterprise int, address netip.Addr) string {
	format := byte(1)
	if address.Is6() {
		format = 2
	}
	id := binary.BigEndian.AppendUint32(nil, 1<<31|uint32(enterprise))
	return string(append(append(id, format), address.AsSlice()...))
}

// own is the member's engine, which also sends the notifications.
func (a *Agent) own() authority {
	engine := a.config.Engine
	return authority{engine.id, engine.boots, engine.began, a.users}
}

// authorityAt returns the engine that answers at one of the box's addresses. A manager keeps an
// address's engine ID and the keys made from it, so a virtual address takes its engine along.
// To a manager, a takeover is then a restart of that engine.
func (a *Agent) authorityAt(address netip.Addr) authority {
	engine, shared := a.shared[address]
	if shared {
		engine.boots, engine.began = a.config.Tenure()
	}
	if engine.boots == 0 {
		return a.own()
	}
	return engine
}
