// Package psip translates between pSIP, the compact SIP of the PT interface,
// and ordinary SIP text, so that one parser and one transaction layer serve both.
//
// The tables come from public descriptions, not from GA/T 1364; docs/pt-interface.md
// grades each. URIs keep their pSIP schemes in both forms: p: for an
// individual's address, g: for a group's and s: for a node.
package psip

import (
	"strings"
)

const (
	version   = "SIP/2.0"
	viaPrefix = version + "/UDP "
)

// Expand rewrites a message in long form. Whatever is already long, or is not
// understood, passes through for the SIP parser to judge.
func Expand(message []byte) []byte {
	start, headers, body := split(message)
	first, uri, _ := strings.Cut(start, " ")
	uri = strings.TrimSpace(strings.TrimSuffix(uri, version))
	switch {
	case first == version:
		uri = "s:-" // an answer does not show its request's URI
	case len(first) == 3 && strings.Trim(first, "0123456789") == "":
		start, uri = version+" "+start, "s:-"
	default:
		start = methods.long(first) + " " + uri + " " + version
	}
	from := ""
	for i, h := range headers {
		h.name = headerNames.long(h.name)
		h.value = convert(h.name, h.value, table.long)
		switch h.name {
		case "Via":
			if !strings.HasPrefix(h.value, version) {
				h.value = viaPrefix + h.value
			}
		case "From":
			from, _ = cutAddress(h.value)
		}
		headers[i] = h
	}
	for i, h := range headers {
		if address, params := cutAddress(h.value); h.name == "To" && address == "-" {
			headers[i].value = "<" + uri + ">" + params
		} else if h.name == "To" && address == "+" {
			headers[i].value = from + params
		}
	}
	return join(start, headers, ": ", body)
}

// Compact rewrites a long-form message as pSIP.
func Compact(message []byte) []byte {
	start, headers, body := split(message)
	if first, rest, _ := strings.Cut(start, " "); first == version {
		start, _, _ = strings.Cut(rest, " ")
	} else {
		// The target of a request within a dialog is the peer's Contact, and goes back as it came.
		uri := strings.TrimSuffix(rest, " "+version)
		start = methods.short(first) + " " + convertParams(uri, uriParams, table.short)
	}
	for i, h := range headers {
		if h.name == "Via" {
			h.value = strings.TrimPrefix(h.value, viaPrefix)
		}
		headers[i] = header{headerNames.short(h.name), convert(h.name, h.value, table.short)}
	}
	return join(start, headers, ":", body)
}

// convert translates the words inside the value of the header with that long name.
func convert(name, value string, word func(table, string) string) string {
	switch name {
	case "From", "To":
		address, params := cutAddress(value)
		return address + convertParams(params, tagParams, word)
	case "Contact":
		address, params := cutAddress(value)
		return convertParams(address, uriParams, word) + convertParams(params, contactParams, word)
	case "Via":
		return convertParams(value, viaParams, word)
	case "CSeq":
		if number, method, ok := strings.Cut(value, " "); ok {
			return number + " " + word(methods, strings.TrimSpace(method))
		}
	case "Content-Type":
		full, _, _ := strings.Cut(value, ";")
		if kind, subtype, ok := strings.Cut(full, "/"); ok {
			return word(mediaTypes, kind) + "/" + word(mediaSubtypes, subtype) + convertParams(value[len(full):], typeParams, word)
		}
	}
	return value
}

// convertParams translates the name of each ;name=value in text.
func convertParams(text string, names table, word func(table, string) string) string {
	if !strings.Contains(text, ";") {
		return text
	}
	parts := strings.Split(text, ";")
	for i := 1; i < len(parts); i++ {
		if name, value, ok := strings.Cut(parts[i], "="); ok {
			parts[i] = word(names, strings.TrimSpace(name)) + "=" + value
		}
	}
	return strings.Join(parts, ";")
}

// cutAddress splits a From, To or Contact value before the header's own parameters.
func cutAddress(value string) (address, params string) {
	end := strings.IndexByte(value, '>') + 1
	if i := strings.IndexByte(value[end:], ';'); i >= 0 {
		return value[:end+i], value[end+i:]
	}
	return value, ""
}

type header struct{ name, value string }

func split(message []byte) (start string, headers []header, body string) {
	start, rest, _ := strings.Cut(strings.TrimLeft(string(message), "\r\n"), "\n")
	headers = make([]header, 0, 12)
	for {
		var line string
		line, rest, _ = strings.Cut(rest, "\n")
		if strings.TrimSpace(line) == "" {
			return strings.TrimSpace(start), headers, rest
		}
		if last := len(headers) - 1; last >= 0 && (line[0] == ' ' || line[0] == '\t') {
			headers[last].value += " " + strings.TrimSpace(line)
			continue
		}
		name, value, _ := strings.Cut(line, ":")
		headers = append(headers, header{strings.TrimSpace(name), strings.TrimSpace(value)})
	}
}

func join(start string, headers []header, colon, body string) []byte {
	out := append(make([]byte, 0, 400+len(body)), start...)
	for _, h := range headers {
		out = append(append(append(append(out, "\r\n"...), h.name...), colon...), h.value...)
	}
	return append(append(out, "\r\n\r\n"...), body...)
}
