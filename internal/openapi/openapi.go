// Package openapi describes an HTTP API in OpenAPI 3.0, from the Go types of its bodies.
package openapi

import (
	"encoding"
	"encoding/json"
	"path"
	"reflect"
	"regexp"
	"strings"
	"time"
)

// A Document is the description.
type Document struct {
	OpenAPI string `json:"openapi"`
	Info    struct {
		Title       string `json:"title"`
		Version     string `json:"version"`
		Description string `json:"description"`
	} `json:"info"`
	Paths      map[string]map[string]Operation `json:"paths"`
	Components struct {
		Schemas  map[string]*Schema           `json:"schemas"`
		Security map[string]map[string]string `json:"securitySchemes"`
	} `json:"components"`
}

// An Operation is one method of one path.
type Operation struct {
	Summary    string                `json:"summary"`
	Role       string                `json:"x-role"`
	Security   []map[string][]string `json:"security"`
	Parameters []Parameter           `json:"parameters,omitempty"`
	Request    *Body                 `json:"requestBody,omitempty"`
	Responses  map[string]*Body      `json:"responses"`
}

// A Parameter is in the path or in the query.
type Parameter struct {
	Name        string  `json:"name"`
	In          string  `json:"in"`
	Description string  `json:"description,omitempty"`
	Required    bool    `json:"required,omitempty"`
	Schema      *Schema `json:"schema"`
}

// A Body is that of a request or a response.
type Body struct {
	Description string                        `json:"description"`
	Content     map[string]map[string]*Schema `json:"content"`
}

// A Schema is a JSON type. The empty one is any.
type Schema struct {
	Ref        string             `json:"$ref,omitempty"`
	Type       string             `json:"type,omitempty"`
	Format     string             `json:"format,omitempty"`
	Items      *Schema            `json:"items,omitempty"`
	Properties map[string]*Schema `json:"properties,omitempty"`
	Required   []string           `json:"required,omitempty"`
	Values     *Schema            `json:"additionalProperties,omitempty"`
}

// New returns a document without operations.
func New(title, version, description string) *Document {
	d := &Document{OpenAPI: "3.0.3", Paths: map[string]map[string]Operation{}}
	d.Info.Title, d.Info.Version, d.Info.Description, d.Components.Schemas = title, version, description, map[string]*Schema{}
	return d
}

var inPath = regexp.MustCompile(`\{(\w+)\}`)

// Add takes a pattern as http.ServeMux does.
func (d *Document) Add(pattern string, o Operation) {
	method, route, _ := strings.Cut(pattern, " ")
	for _, match := range inPath.FindAllStringSubmatch(route, -1) {
		o.Parameters = append(o.Parameters, Parameter{Name: match[1], In: "path", Required: true, Schema: &Schema{Type: "string"}})
	}
	if d.Paths[route] == nil {
		d.Paths[route] = map[string]Operation{}
	}
	d.Paths[route][strings.ToLower(method)] = o
}

// BodyOf describes the JSON of a type, or a file if that is nil.
func (d *Document) BodyOf(description string, t reflect.Type) *Body {
	if t == nil {
		return &Body{description, map[string]map[string]*Schema{"*/*": {"schema": {Type: "string", Format: "binary"}}}}
	}
	return &Body{description, map[string]map[string]*Schema{"application/json": {"schema": d.schemaOf(t)}}}
}

var qualifier = regexp.MustCompile(`[\w/]*/|[\[\].]`)

// nameOf makes RecordSum of record.Sum, and JournalPageAuditEntry of journal.Page[audit.Entry].
func nameOf(t reflect.Type) (name string) {
	for word := range strings.FieldsSeq(qualifier.ReplaceAllString(path.Base(t.PkgPath())+"."+t.Name(), " ")) {
		if word = strings.ToUpper(word[:1]) + word[1:]; !strings.HasSuffix(name, word) && word != "Admin" && word != "Gateway" && word != "Journal" {
			name += word
		}
	}
	return name
}

func (d *Document) schemaOf(t reflect.Type) *Schema {
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Time]():
		return &Schema{Type: "string", Format: "date-time"}
	case t == reflect.TypeFor[json.RawMessage]():
		return &Schema{}
	case t == reflect.TypeFor[[]byte]():
		return &Schema{Type: "string", Format: "byte"}
	case kind == reflect.String, t.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return &Schema{Type: "string"}
	case kind == reflect.Bool:
		return &Schema{Type: "boolean"}
	case kind == reflect.Float64:
		return &Schema{Type: "number"}
	case kind == reflect.Pointer:
		return d.schemaOf(t.Elem())
	case kind == reflect.Slice, kind == reflect.Array:
		return &Schema{Type: "array", Items: d.schemaOf(t.Elem())}
	case kind == reflect.Map:
		return &Schema{Type: "object", Values: d.schemaOf(t.Elem())}
	case kind != reflect.Struct:
		return &Schema{Type: "integer", Format: "int64"}
	}
	name := nameOf(t)
	if d.Components.Schemas[name] == nil {
		d.Components.Schemas[name] = &Schema{Type: "object", Properties: map[string]*Schema{}}
		d.addFields(d.Components.Schemas[name], t)
	}
	return &Schema{Ref: "#/components/schemas/" + name}
}

func (d *Document) addFields(s *Schema, t reflect.Type) {
	for field := range t.Fields() {
		switch name, options, _ := strings.Cut(field.Tag.Get("json"), ","); {
		case name == "" && field.Anonymous:
			d.addFields(s, field.Type)
		case name != "" && name != "-":
			if s.Properties[name] = d.schemaOf(field.Type); options == "" {
				s.Required = append(s.Required, name)
			}
		}
	}
}
