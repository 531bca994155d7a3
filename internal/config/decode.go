package config

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/xrash/smetrics"

	"trunkgate/epoc"
)

// decode fills c from the YAML tree itself rather than through the library's
// decoder, which stops at the first fault and quotes the lines around it,
// secrets and all.
func (r *report) decode(text string, c *Config) {
	var file *ast.File
	tokens, err := tokenize(text)
	if err == nil {
		file, err = parser.Parse(tokens, 0)
	}
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		err = fmt.Errorf("line %d: %s", syntax.GetToken().Position.Line, syntax.GetMessage())
		if strings.ContainsAny(text, "\u00a0\u3000：") {
			err = fmt.Errorf("%w; the file has a no-break or full-width space or colon, where YAML needs plain ones", err)
		}
	}
	if err != nil {
		r.faults = append(r.faults, fmt.Errorf("%s: %w", r.name, err))
		return
	}
	documents := slices.DeleteFunc(file.Docs, func(d *ast.DocumentNode) bool {
		return d.Body == nil || d.Body.Type() == ast.DirectiveType
	})
	if len(documents) > 1 {
		r.faults = append(r.faults, fmt.Errorf("%s: line %d: a second YAML document begins; remove the ---", r.name, documents[1].Body.GetToken().Position.Line))
	} else if len(documents) == 1 {
		r.value("", documents[0].Body, reflect.ValueOf(c).Elem())
	}
	if len(r.faults) >= maxFaults {
		r.faults = append(r.faults, fmt.Errorf("%s: there are too many faults to check the rest", r.name))
	}
}

func (r *report) value(key string, node ast.Node, into reflect.Value) {
	if into.Kind() == reflect.Pointer {
		into.Set(reflect.New(into.Type().Elem()))
		applyDefaults(into.Interface())
		into = into.Elem()
	}
	section := isSection(into.Type())
	switch n := node.(type) {
	case *ast.NullNode:
		if !section && into.Kind() != reflect.Slice {
			r.fault(key, "has no value; give one or remove the line")
		}
	case *ast.MappingNode:
		if !section {
			r.fault(key, "takes no keys of its own; check the indentation")
			return
		}
		r.section(key, n, into)
	case *ast.SequenceNode:
		if into.Kind() != reflect.Slice {
			r.fault(key, "must not be a list")
			return
		}
		r.list(key, n, into)
	case *ast.AnchorNode, *ast.AliasNode, *ast.TagNode, *ast.LiteralNode:
		r.fault(key, "anchors, aliases, tags and block text are not read; write the value out, in quotes if it starts with &, *, !, | or >")
	default:
		text := node.GetToken().Value
		if section {
			r.fault(nameOr(key), "must hold keys, written as key: value")
		} else if into.Kind() == reflect.Slice {
			r.fault(key, fmt.Sprintf("must be a list, such as [%.200s]", text))
		} else if err := scalar(text, into); err != nil {
			r.fault(key, fmt.Sprintf("%.200q %v", text, err))
		}
	}
}

func nameOr(key string) string {
	if key == "" {
		return "the file"
	}
	return key
}

func (r *report) section(prefix string, node *ast.MappingNode, into reflect.Value) {
	var known []string // a section's keys come before its other fields
	for field := range into.Type().Fields() {
		if key := field.Tag.Get("yaml"); key != "" {
			known = append(known, key)
		}
	}
	for _, pair := range node.Values {
		if len(r.faults) >= maxFaults {
			return
		}
		name := pair.Key.GetToken()
		key := strings.TrimPrefix(prefix+"."+name.Value, ".")
		r.lines[key] = name.Position.Line
		if i := slices.Index(known, name.Value); i >= 0 {
			r.value(key, pair.Value, into.Field(i))
			continue
		}
		nearest := slices.MinFunc(known, func(a, b string) int { return distance(name.Value, a) - distance(name.Value, b) })
		r.fault(key, fmt.Sprintf("unknown key; the nearest known key is %q", nearest))
	}
}

func distance(typed, known string) int {
	return smetrics.WagnerFischer(strings.ToLower(typed[:min(len(typed), 64)]), known, 1, 1, 2)
}

func (r *report) list(prefix string, node *ast.SequenceNode, into reflect.Value) {
	if len(node.Values) > maxEntries && isSection(into.Type().Elem()) {
		r.fault(prefix, fmt.Sprintf("has more than the limit of %d entries", maxEntries))
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(node.Values), len(node.Values)))
	for i, element := range node.Values {
		if len(r.faults) >= maxFaults {
			return
		}
		key := fmt.Sprintf("%s[%d]", prefix, i)
		r.lines[key] = element.GetToken().Position.Line
		applyDefaults(into.Index(i).Addr().Interface())
		r.value(key, element, into.Index(i))
	}
}

func scalar(text string, into reflect.Value) (err error) {
	trimmed := strings.TrimSpace(text)
	switch target := into.Addr().Interface().(type) {
	case *PortRange:
		*target, err = parsePortRange(trimmed)
		return err
	case *epoc.NumberRange:
		return target.UnmarshalText([]byte(trimmed))
	case *time.Duration:
		*target, err = time.ParseDuration(trimmed)
		return rule(err, "must be a time with its unit, such as 500ms, 5s or 2m")
	case *netip.Addr:
		*target, err = netip.ParseAddr(strings.Replace(trimmed, "localhost", "127.0.0.1", 1))
		*target = target.Unmap()
		return rule(err, "must be an IP address")
	case *netip.Prefix:
		*target, err = netip.ParsePrefix(trimmed)
		return rule(err, "must be an IP address with its prefix length, such as 192.0.2.10/24")
	case *netip.AddrPort:
		if strings.HasPrefix(trimmed, ":") {
			trimmed = "0.0.0.0" + trimmed
		}
		*target, err = netip.ParseAddrPort(strings.Replace(trimmed, "localhost:", "127.0.0.1:", 1))
		*target = netip.AddrPortFrom(target.Addr().Unmap(), target.Port())
		return rule(err, `must be an IP address and a port, such as 192.0.2.1:5060 or "[2001:db8::1]:5060"`)
	case *bool:
		word := strings.ToLower(trimmed)
		if *target = slices.Contains([]string{"true", "yes", "on"}, word); !*target && !slices.Contains([]string{"false", "no", "off"}, word) {
			return errors.New("must be true or false")
		}
		return nil
	case *int:
		*target, err = strconv.Atoi(trimmed)
		return rule(err, "must be a whole number")
	case *uint8:
		n, err := strconv.ParseUint(trimmed, 10, 8)
		*target = uint8(n)
		return rule(err, "must be a whole number from 0 to 255")
	}
	into.SetString(text)
	return nil
}

func rule(err error, allowed string) error {
	if err != nil {
		return errors.New(allowed)
	}
	return nil
}
