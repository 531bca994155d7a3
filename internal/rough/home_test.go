package rough

import "time"

const (
	// homeSilence is how long a home lets a silent talker keep the floor.
	homeSilence = 3 * time.Second
	// homeInactivity is longer than the gateway's own.
	homeInactivity = inactivity + 10*time.Second

	ordinaryPriority, emergencyPriority = 8, 15
)

// A mood is how a home answers invitations and floor requests.
type mood string

const (
	willing    mood = "willing"
	onlyTrying mood = "answers invitations with 100 and no more"
	refusing   mood = "refuses invitations"
	tongueTied mood = "ignores floor requests"
)

// A home is the part of a core or an MC system that runs its own group's call.
type home struct {
	*agent
	group    *group
	local    *person
	mood     mood
	trunk    *trunk
	dialling bool
	// newWire opens the media of a call.
	newWire func(*trunk) wire
}

// A wire says a trunk's floor messages and voice in its home's protocol.
type wire interface {
	describe() content
	invitation(*wish) (*dialog, content)
	learn(*message)
	// tell sends a floor message about a claim, by its TBCP subtype.
	tell(subtype byte, about claim)
	speak(payload []byte)
}

// A claim is a talker, as its request named it.
type claim struct {
	talker   string
	priority int
	echo     []byte // what the answers must repeat
}

// A trunk is the home's dialog with the gateway, and the floor of that call.
type trunk struct {
	*dialog
	home   *home
	wire   wire
	holder *claim
	next   *appointment // the local talker's next packet, or the end of a silence
}

func (h *home) inCall(*group) bool { return h.trunk != nil }

func (h *home) leave(*group) {
	if h.trunk != nil {
		h.trunk.hangUp(content{})
	}
}

func (h *home) restart() {
	h.forget()
	h.trunk, h.dialling = nil, false
}

func (h *home) newTrunk() *trunk {
	t := &trunk{home: h}
	t.wire = h.newWire(t)
	return t
}

func (t *trunk) join(d *dialog) {
	t.dialog = d
	d.description = func() content { return t.wire.describe() }
	d.learn = t.wire.learn
	d.ended = func() {
		t.next.cancel()
		if t.home.trunk == t {
			t.home.trunk = nil
		}
	}
}

func (t *trunk) begin() {
	t.home.leave(t.home.group)
	t.home.trunk = t
	t.wait(homeInactivity, func() { t.hangUp(content{}) })
}

func (t *trunk) wait(d time.Duration, then func()) {
	t.next.cancel()
	t.next = t.home.after(d, then)
}

func (h *home) invited(in *incoming) {
	switch {
	case h.mood == onlyTrying:
		in.respond(100, content{})
	case h.mood == refusing:
		in.respond(pick(h.w, []int{403, 404, 480, 486, 500, 503}), content{})
	case h.dialling:
		in.respond(491, content{})
	default:
		t := h.newTrunk()
		t.join(&dialog{})
		t.accept(in)
		t.begin()
	}
}

func (h *home) press(w *wish) {
	switch {
	case h.dialling:
	case h.trunk != nil && !w.emergency:
		h.trunk.speak(w)
	default:
		t := h.newTrunk()
		d, c := t.wire.invitation(w)
		t.join(d)
		h.dialling = true
		d.invite(c, func(answer *message) {
			h.dialling = false
			if answer.succeeded() {
				t.begin()
				t.speak(w)
			}
		})
	}
}

// seize gives the floor to a claim, unless one as strong has it.
func (t *trunk) seize(c *claim) bool {
	switch {
	case t.holder == nil, t.holder.talker == c.talker:
	case c.priority <= t.holder.priority || c.priority < emergencyPriority:
		return false
	case t.holder.talker != t.home.local.name:
		t.wire.tell(floorRevoke, *t.holder)
	}
	t.holder = c
	return true
}

func (t *trunk) speak(w *wish) {
	c := &claim{talker: t.home.local.name, priority: ordinaryPriority}
	if w.emergency {
		c.priority = emergencyPriority
	}
	if t.seize(c) {
		t.wire.tell(floorTaken, *c)
		t.wait(packetTime, func() {
			w.burst = t.home.w.newBurst(t.home.local, t.home.group)
			t.talk(w)
		})
	}
}

func (t *trunk) talk(w *wish) {
	if time.Since(w.burst.began) >= w.length {
		t.free()
		return
	}
	t.wire.speak(w.burst.nextPayload())
	t.wait(packetTime, func() { t.talk(w) })
}

func (t *trunk) free() {
	t.holder = nil
	t.wire.tell(floorIdle, claim{})
	t.wait(homeInactivity, func() { t.hangUp(content{}) })
}

func (t *trunk) requested(c claim) {
	switch {
	case t.home.mood == tongueTied:
	case t.seize(&c):
		t.wire.tell(floorGranted, c)
		t.wait(homeSilence, t.free)
	default:
		t.wire.tell(floorDeny, c)
	}
}

func (t *trunk) released(c claim) {
	if t.holder == nil || t.holder.talker == c.talker {
		t.free()
	} else if t.holder.talker == t.home.local.name {
		t.wire.tell(floorTaken, *t.holder)
	}
}

// heard takes voice from the gateway. The home's users hear it only if it has given the floor away.
func (t *trunk) heard(data []byte) {
	if t.holder != nil && t.holder.talker != t.home.local.name {
		t.home.w.hear(t.home.local, data)
		t.wait(homeSilence, t.free)
	}
}
