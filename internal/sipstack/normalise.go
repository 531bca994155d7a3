package sipstack

import (
	"bytes"
)

var (
	crlf       = []byte("\r\n")
	sipVersion = []byte("SIP/2.0")
)

func blank(data []byte) bool { return len(bytes.Trim(data, "\r\n\x00 ")) == 0 }

// normalise mends what the examples of YJ/T 43.2 do and RFC 3261 forbids,
// since terminals are written from those examples. The body is left alone.
func normalise(out, data []byte) []byte {
	line, rest := cutLine(bytes.TrimLeft(data, "\r\n"))
	out = appendStartLine(out, line)
	for {
		line, rest = cutLine(rest)
		if len(line) == 0 {
			return append(append(out, "\r\n\r\n"...), rest...)
		}
		name, value, ok := cutHeader(line)
		if ok {
			out = appendHeader(append(out, crlf...), name, value)
		} else { // a folded line, with or without its indent
			out = append(append(out, ' '), bytes.TrimSpace(line)...)
		}
	}
}

// cutLine accepts CRLF and LF, and takes a line of spaces as empty.
func cutLine(data []byte) (line, rest []byte) {
	line, rest, _ = bytes.Cut(data, []byte("\n"))
	return bytes.TrimRight(line, " \t\r"), rest
}

func cutHeader(line []byte) (name, value []byte, ok bool) {
	name, value, ok = bytes.Cut(line, []byte(":"))
	name = bytes.TrimRight(name, " \t")
	return name, bytes.TrimSpace(value), ok && len(name) > 0 && !bytes.ContainsAny(name, " \t=\";,<")
}

func appendStartLine(out, line []byte) []byte {
	first, rest, _ := bytes.Cut(line, []byte(" "))
	if bytes.Equal(first, sipVersion) {
		if out = append(out, line...); !bytes.Contains(rest, []byte(" ")) {
			out = append(out, ' ') // no reason phrase
		}
		return out
	}
	uri, ok := bytes.CutSuffix(rest, sipVersion)
	if !ok {
		return append(out, line...)
	}
	out = appendURI(append(append(out, first...), ' '), uri)
	return append(append(out, ' '), sipVersion...)
}

func appendHeader(out, name, value []byte) []byte {
	out = append(append(out, name...), ':', ' ')
	switch {
	case named(name, "Via", "v"):
		return appendVias(out, value)
	case named(name, "From", "f"), named(name, "To", "t"), named(name, "Contact", "m"):
		value = bytes.TrimRight(value, "; ")
		start := bytes.LastIndexByte(value, '<')
		end := bytes.LastIndexByte(value, '>')
		if start >= 0 && end > start && !bytes.Contains(value[end:], []byte(`"`)) {
			out, value = appendURI(append(out, value[:start+1]...), value[start+1:end]), value[end:]
		} else if start < 0 && bytes.Contains(value, []byte("@")) {
			return appendURI(out, value)
		}
	}
	return append(out, value...)
}

// appendVias gives each of a list a line of its own, because sipgo misses a comma after one without parameters.
func appendVias(out, list []byte) []byte {
	for {
		via, rest, more := bytes.Cut(list, []byte(","))
		if len(rest) == 0 || bytes.Contains(via, []byte(`"`)) {
			via, more = list, false
		}
		// "SIP/2.0/UDP192.0.2.1" lacks the space before the host.
		const n = len("SIP/2.0/UDP")
		if len(via) > n && bytes.HasPrefix(via, sipVersion) && via[n] >= '0' && via[n] <= '9' {
			out, via = append(append(out, via[:n]...), ' '), via[n:]
		}
		out = append(out, bytes.TrimSpace(via)...)
		if !more {
			return out
		}
		out, list = append(out, "\r\nVia: "...), bytes.TrimSpace(rest)
	}
}

func named(name []byte, long, short string) bool {
	return bytes.EqualFold(name, []byte(long)) || bytes.EqualFold(name, []byte(short))
}

// appendURI drops spaces and supplies a missing "sip:".
func appendURI(out, uri []byte) []byte {
	scheme, _, ok := bytes.Cut(bytes.TrimSpace(uri), []byte(":"))
	if !ok || bytes.ContainsFunc(scheme, func(r rune) bool { return r|0x20 < 'a' || r|0x20 > 'z' }) {
		out = append(out, "sip:"...)
	}
	for _, c := range uri {
		if c != ' ' {
			out = append(out, c)
		}
	}
	return out
}
