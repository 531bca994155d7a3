package mib

// gosnmp cannot say whose a v3 message is without that user's keys, so the header is read here.

// A reader takes BER elements off the front. After a fault all that it returns is empty.
type reader struct {
	rest   []byte
	failed *bool
}

const (
	tagInteger  = 0x02
	tagOctets   = 0x04
	tagSequence = 0x30
	tagAny      = 0
)

func (r *reader) take(tag byte) *reader {
	if len(r.rest) >= 2 && (r.rest[0] == tag || tag == tagAny) {
		length, body := uint64(r.rest[1]), r.rest[2:]
		if octets := int(length) - 0x80; octets > 0 && octets <= min(4, len(body)) {
			length, body = unsigned(body[:octets]), body[octets:]
		} else if octets >= 0 {
			length = 1 << 32
		}
		if length <= uint64(len(body)) && !*r.failed {
			r.rest = body[length:]
			return &reader{body[:length], r.failed}
		}
	}
	*r.failed = true
	return &reader{nil, r.failed}
}

func unsigned(octets []byte) (n uint64) {
	for _, octet := range octets {
		n = n<<8 | uint64(octet)
	}
	return n
}

// integer returns the low 32 bits of one in two's complement.
func (r *reader) integer() int32 {
	octets := r.take(tagInteger).rest
	if len(octets) == 0 || len(octets) > 5 {
		*r.failed = true
		return 0
	}
	unused := 64 - 8*len(octets)
	return int32(int64(unsigned(octets)<<unused) >> unused)
}

func (r *reader) text() string { return string(r.take(tagOctets).rest) }

// A header is all of a message that comes before its PDU (RFC 1901; RFC 3412 6 with RFC 3414 2.4).
type header struct {
	version   int32
	community string

	id, maxSize, model int32
	flags              byte
	engine, user       string
	boots, time        int32
	// request is the PDU's ID, if that is in clear.
	request int32
}

func readHeader(data []byte) (h header, ok bool) {
	failed := false
	message := (&reader{data, &failed}).take(tagSequence)
	if h.version = message.integer(); h.version != 3 {
		h.community = message.text()
		return h, !failed
	}
	global := message.take(tagSequence)
	h.id, h.maxSize = global.integer(), global.integer()
	flags := global.text()
	h.model = global.integer()
	usm := message.take(tagOctets).take(tagSequence)
	h.engine, h.boots, h.time, h.user = usm.text(), usm.integer(), usm.integer(), usm.text()
	if failed || len(flags) != 1 {
		return h, false
	}
	h.flags = flags[0]
	scoped := message.take(tagSequence)
	scoped.text()
	scoped.text()
	h.request = scoped.take(tagAny).integer()
	return h, true
}
