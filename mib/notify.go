package mib

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/gosnmp/gosnmp"

	"trunkgate/internal/alarm"
)

const (
	// maxWaiting holds the raise and the clear of every alarm that can stand, for each target.
	maxWaiting    = 10_000
	informTime    = time.Second
	informRepeats = 4
	// trapPause keeps a storm of alarms from overrunning a receiver's socket.
	trapPause = time.Millisecond
)

const (
	coldStart = "coldStart"
	heartbeat = "heartbeat"
)

// noticeKinds lists the notifications. Those after the first are ours, numbered from 1.
var noticeKinds = []string{coldStart, alarm.Raised, alarm.Cleared, alarm.Acknowledged, heartbeat}

var (
	snmpTrapOID  = oid{1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0}
	coldStartOID = oid{1, 3, 6, 1, 6, 3, 1, 1, 5, 1}
)

// What each notification carries of tgBox: all have the first, and a heartbeat has both.
var (
	carried     = []object[*source]{box.objects[7], box.objects[6], box.objects[0]}
	onHeartbeat = []object[*source]{box.objects[1], box.objects[2], box.objects[5]}
)

type notice struct {
	sequence, alarm uint32
	kind            string
	time            time.Time
}

func (a *Agent) startNotifying(ctx context.Context) {
	for _, target := range a.config.Traps {
		queue := make(chan []gosnmp.SnmpPDU, maxWaiting)
		a.queues = append(a.queues, queue)
		a.running.Go(func() { a.deliver(ctx, target, queue) })
	}
	from := a.source()
	if from.sequence == 0 {
		a.notify(coldStart, from, alarm.Alarm{})
	}
	a.running.Go(func() {
		for ticks := time.Tick(a.config.Heartbeat); ; { // none if that is 0
			select {
			case <-ticks:
				a.notify(heartbeat, a.source(), alarm.Alarm{})
			case <-ctx.Done():
				return
			}
		}
	})
}

// Notify tells the targets of an event that happened on the member of that name. It does not block.
func (a *Agent) Notify(member string, e alarm.Event) {
	from := &source{boots: a.config.Engine.boots}
	from.Node = member
	a.notify(e.Event, from, e.Alarm)
}

func (a *Agent) notify(kind string, from *source, about alarm.Alarm) {
	engine, module := a.config.Engine, moduleOID(a.config.Enterprise)
	objects, name := module.with(objectsArc), module.with(notificationsArc, uint32(slices.Index(noticeKinds, kind)))
	ofBox := carried
	switch kind {
	case coldStart:
		name = coldStartOID
	case heartbeat:
		ofBox = slices.Concat(carried, onHeartbeat)
	}
	engine.mu.Lock() // to the end, so that they leave in the order of their numbers
	defer engine.mu.Unlock()
	engine.sequence++
	from.sequence = engine.sequence
	engine.notices = append(engine.notices[max(len(engine.notices)+1-keptNotices, 0):], notice{engine.sequence, about.ID, kind, time.Now()})
	bindings := []gosnmp.SnmpPDU{
		leaf{sysUpTime, value{gosnmp.TimeTicks, a.own().ticks()}}.binding(), leaf{snmpTrapOID, value{gosnmp.ObjectIdentifier, name.String()}}.binding(),
	}
	for _, o := range ofBox {
		bindings = append(bindings, leaf{objects.with(box.number, o.number, 0), o.read(from)}.binding())
	}
	for i := 1; about.ID != 0 && i < len(standing.columns); i++ {
		c := standing.columns[i]
		bindings = append(bindings, leaf{standing.column(objects, c).with(about.ID), c.read(about)}.binding())
	}
	for _, queue := range a.queues {
		select {
		case queue <- bindings:
		default:
			a.unsent.Inc()
		}
	}
}

func (a *Agent) deliver(ctx context.Context, target Target, queue chan []gosnmp.SnmpPDU) {
	defer func() { a.unsent.Add(len(queue)) }()
	for id, failing := uint32(1), false; ; id = id%(1<<31-1) + 1 {
		var err error
		select {
		case bindings := <-queue:
			if target.Inform {
				err = a.inform(ctx, target, bindings)
			} else {
				err = a.trap(target, id, bindings)
			}
		case <-ctx.Done():
			return
		}
		if err != nil && !failing {
			a.config.Log.Warn("an SNMP notification was not delivered", "to", target.Address, "error", err)
		}
		if failing = err != nil; failing {
			a.unsent.Inc()
		} else {
			a.sent.Inc()
		}
		time.Sleep(trapPause)
	}
}

// from is the agent's own address, by which a manager knows it, if that can be sent from.
func (a *Agent) from(target Target) *net.UDPAddr {
	own, theirs := a.config.Listen.Addr(), target.Address.Addr()
	if a.config.Virtual || own.IsUnspecified() || own.Is4() != theirs.Is4() || own.IsLoopback() && !theirs.IsLoopback() {
		return nil
	}
	return &net.UDPAddr{IP: own.AsSlice()}
}

// trap is sent with our engine's ID, boots and time.
func (a *Agent) trap(target Target, id uint32, bindings []gosnmp.SnmpPDU) error {
	message := &gosnmp.SnmpPacket{Version: gosnmp.Version2c, Community: target.Community}
	if target.User != "" {
		message = a.secured(target.User, gosnmp.AuthPriv, id)
	}
	message.PDUType, message.RequestID, message.Variables = gosnmp.SNMPv2Trap, id, bindings
	data, err := message.MarshalMsg()
	if err != nil {
		return err
	}
	conn, err := net.DialUDP("udp", a.from(target), net.UDPAddrFromAddrPort(target.Address))
	if err != nil {
		return err
	}
	_, err = conn.Write(data)
	return errors.Join(err, conn.Close())
}

// inform finds the receiver's engine afresh each time, so that its restart does not matter.
func (a *Agent) inform(ctx context.Context, target Target, bindings []gosnmp.SnmpPDU) (err error) {
	client := &gosnmp.GoSNMP{
		Context: ctx, Target: target.Address.Addr().String(), Port: target.Address.Port(), Timeout: informTime, Retries: informRepeats,
		Version: gosnmp.Version2c, Community: target.Community, UseUnconnectedUDPSocket: true, // or a closed port would use up the repeats at once
	}
	if own := a.from(target); own != nil {
		client.LocalAddr = own.String()
	}
	if i := slices.IndexFunc(a.config.Users, func(u User) bool { return u.Name == target.User }); i >= 0 {
		client.Version, client.SecurityModel, client.MsgFlags, client.SecurityParameters = gosnmp.Version3, gosnmp.UserSecurityModel, gosnmp.AuthPriv, a.config.Users[i].parameters("")
	}
	if err = client.Connect(); err != nil {
		return err
	}
	conn := client.Conn
	defer func() {
		if _ = conn.Close(); recover() != nil {
			err = errors.New("its answer is malformed")
		}
	}()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	answer, err := client.SendTrap(gosnmp.SnmpTrap{Variables: bindings, IsInform: true})
	if err == nil && answer.PDUType != gosnmp.GetResponse {
		err = errors.New("it was refused; check the user and the passwords there")
	}
	return err
}
