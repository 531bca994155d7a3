package sheet

import (
	"archive/zip"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// The size of a sheet, and of a cell in UTF-16 code units.
const (
	sheetRows    = 1 << 20
	sheetColumns = 1 << 14
	cellLength   = 1<<15 - 1
)

const (
	xmlDeclaration = `<?xml version="1.0" encoding="UTF-8" standalone="yes"?>` + "\n"
	schemas        = "http://schemas.openxmlformats.org/"
	mainSpace      = schemas + "spreadsheetml/2006/main"
	linkSpace      = schemas + "officeDocument/2006/relationships"
	mainType       = "application/vnd.openxmlformats-officedocument.spreadsheetml."
	linksStart     = `<Relationships xmlns="` + schemas + `package/2006/relationships">`
)

// fixedParts are all the parts of a workbook (ECMA-376 part 1, 12.3) but its sheet. Style 1 is the format for text.
var fixedParts = [][2]string{
	{"[Content_Types].xml", `<Types xmlns="` + schemas + `package/2006/content-types">` +
		`<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>` +
		`<Default Extension="xml" ContentType="application/xml"/>` +
		`<Override PartName="/xl/workbook.xml" ContentType="` + mainType + `sheet.main+xml"/>` +
		`<Override PartName="/xl/worksheets/sheet1.xml" ContentType="` + mainType + `worksheet+xml"/>` +
		`<Override PartName="/xl/styles.xml" ContentType="` + mainType + `styles+xml"/></Types>`},
	{"_rels/.rels", linksStart +
		`<Relationship Id="rId1" Type="` + linkSpace + `/officeDocument" Target="xl/workbook.xml"/></Relationships>`},
	{"xl/workbook.xml", `<workbook xmlns="` + mainSpace + `" xmlns:r="` + linkSpace + `">` +
		`<sheets><sheet name="Sheet1" sheetId="1" r:id="rId1"/></sheets></workbook>`},
	{"xl/_rels/workbook.xml.rels", linksStart +
		`<Relationship Id="rId1" Type="` + linkSpace + `/worksheet" Target="worksheets/sheet1.xml"/>` +
		`<Relationship Id="rId2" Type="` + linkSpace + `/styles" Target="styles.xml"/></Relationships>`},
	{"xl/styles.xml", `<styleSheet xmlns="` + mainSpace + `">` +
		`<fonts count="1"><font><sz val="11"/><name val="Calibri"/></font></fonts>` +
		`<fills count="2"><fill><patternFill patternType="none"/></fill>` +
		`<fill><patternFill patternType="gray125"/></fill></fills>` +
		`<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>` +
		`<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>` +
		`<cellXfs count="2"><xf numFmtId="0" fontId="0" fillId="0" borderId="0" xfId="0"/>` +
		`<xf numFmtId="49" fontId="0" fillId="0" borderId="0" xfId="0" applyNumberFormat="1"/></cellXfs>` +
		`<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`},
}

// writeWorkbook makes every cell text, so that none runs and no number loses a digit. It holds one row at a time,
// and keeps the characters that XML cannot carry, which the usual library replaces.
func writeWorkbook(w io.Writer, rows iter.Seq[[]string]) error {
	archive := zip.NewWriter(w)
	for _, fixed := range fixedParts {
		part, err := archive.Create(fixed[0])
		if err == nil {
			_, err = io.WriteString(part, xmlDeclaration+fixed[1])
		}
		if err != nil {
			return err
		}
	}
	part, err := archive.Create("xl/worksheets/sheet1.xml")
	if err == nil {
		err = writeSheet(part, rows)
	}
	if err != nil {
		return err
	}
	return archive.Close()
}

func writeSheet(w io.Writer, rows iter.Seq[[]string]) error {
	const start = xmlDeclaration + `<worksheet xmlns="` + mainSpace + `">` +
		`<cols><col min="1" max="%d" width="20" customWidth="1" style="1"/></cols><sheetData>`
	var text []byte
	number := 0
	for row := range rows {
		number++
		if number > sheetRows {
			return fmt.Errorf("a workbook holds at most %d rows; choose fewer, or csv", sheetRows)
		}
		text = text[:0]
		if number == 1 {
			text = fmt.Appendf(text, start, len(row))
		}
		text = append(appendRow(text, number, row), "</row>"...)
		if _, err := w.Write(text); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, "</sheetData></worksheet>")
	return err
}

// appendRow leaves the row's element open.
func appendRow(text []byte, number int, cells []string) []byte {
	row := strconv.Itoa(number)
	text = append(text, `<row r="`+row+`">`...)
	for i, cell := range cells {
		text = append(text, `<c r="`+columnLetters(i)+row+`" s="1" t="inlineStr"><is><t`...)
		if trim(cell) != cell {
			text = append(text, ` xml:space="preserve"`...)
		}
		text = appendEscaped(append(text, '>'), cell)
		text = append(text, "</t></is></c>"...)
	}
	return text
}

// escapedUnit is how a workbook writes a UTF-16 code unit that XML cannot carry (ECMA-376 part 1, 22.9.2.19).
var escapedUnit = regexp.MustCompile(`^_x[[:xdigit:]]{4}_`)

func appendEscaped(text []byte, cell string) []byte {
	units := 0
	for i, r := range cell {
		units += utf16.RuneLen(r)
		switch {
		case units > cellLength:
			return text // A spreadsheet would call the whole workbook damaged.
		case r == '<' || r == '>' || r == '&' || r == '\r':
			text = fmt.Appendf(text, "&#%d;", r)
		case r < ' ' && r != '\t' && r != '\n', r == 0xfffe, r == 0xffff, r == '_' && escapedUnit.MatchString(cell[i:]):
			text = fmt.Appendf(text, "_x%04X_", r)
		default:
			text = utf8.AppendRune(text, r)
		}
	}
	return text
}

// columnLetters names a column as a spreadsheet does. The first is 0.
func columnLetters(index int) string {
	last := string(rune('A' + index%26))
	if index < 26 {
		return last
	}
	return columnLetters(index/26-1) + last
}
