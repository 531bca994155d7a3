package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// liveKeys, and all below them, take effect on a reload.
var liveKeys = []string{"log.level", "floor", "ambient_listening", "records", "trace", "epoc.certificate", "epoc.key", "admin.certificate", "admin.key", "snmp"}

// A Change is the difference between the configuration in force and a file.
type Change struct {
	// Result is the one in force with the file's values of the Applied keys.
	Result           Config
	Applied, Restart []string
	// Before and After hold the Applied keys' values, with secrets left out.
	Before, After map[string]string
}

// Compare finds what a file changes. It changes neither argument.
func Compare(running, file Config) Change {
	c := Change{Result: running, Applied: []string{}, Restart: []string{}, Before: map[string]string{}, After: map[string]string{}}
	c.compare("", reflect.ValueOf(&c.Result).Elem(), reflect.ValueOf(file))
	return c
}

func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.Field(0).Tag.Get("yaml") != ""
}

func (c *Change) compare(key string, running, file reflect.Value) {
	live := slices.ContainsFunc(liveKeys, func(k string) bool { return key == k || strings.HasPrefix(key, k+".") })
	if file.Kind() == reflect.String && (strings.HasSuffix(key, ".certificate") || strings.HasSuffix(key, ".key")) && (file.IsZero() || running.IsZero()) {
		live = false // a certificate can be replaced, but not added or taken away
	}
	switch {
	case reflect.DeepEqual(running.Interface(), file.Interface()):
	case running.Kind() == reflect.Pointer && !running.IsNil() && !file.IsNil():
		own := reflect.New(running.Type().Elem())
		own.Elem().Set(running.Elem())
		running.Set(own)
		c.compare(key, own.Elem(), file.Elem())
	case isSection(running.Type()):
		for i := range running.NumField() {
			if name := running.Type().Field(i).Tag.Get("yaml"); name != "" {
				c.compare(strings.TrimPrefix(key+"."+name, "."), running.Field(i), file.Field(i))
			}
		}
	case live:
		c.Applied, c.Before[key], c.After[key] = append(c.Applied, key), describe(key, running), describe(key, file)
		running.Set(file)
	default:
		c.Restart = append(c.Restart, key)
	}
}

// describe writes a value as the file would, but no secret.
func describe(key string, value reflect.Value) string {
	var parts []string
	switch {
	case slices.ContainsFunc([]string{"password", "secret", "community", "token"}, func(word string) bool { return strings.HasSuffix(key, word) }):
		return map[bool]string{false: "(secret)"}[value.IsZero()]
	case value.Kind() == reflect.Pointer && value.IsNil():
		return "off"
	case value.Kind() == reflect.Pointer:
		return describe(key, value.Elem())
	case value.Kind() == reflect.Slice:
		for i := range value.Len() {
			parts = append(parts, describe(key, value.Index(i)))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case isSection(value.Type()):
		for i := range value.NumField() {
			if name := value.Type().Field(i).Tag.Get("yaml"); !value.Field(i).IsZero() {
				parts = append(parts, name+": "+describe(name, value.Field(i)))
			}
		}
		return "{" + strings.Join(parts, ", ") + "}"
	}
	return fmt.Sprint(value.Interface())
}
