package sheet

import (
	"archive/zip"
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
)

// Limits of a workbook. A spreadsheet itself allows fewer than 65,536 cell formats.
const (
	maxSheets        = 1000
	maxStyles        = 100_000
	maxSharedStrings = 2_000_000
	maxSharedText    = 32 << 20
)

// textFormat is the built-in number format "@".
const textFormat = 49

var errUnpacksTooLarge = fmt.Errorf(
	"unpacks to more than the limit of %d MiB, or of 16 MiB and 50 times its size; save its list alone, or as CSV",
	MaxSize>>20)

// A book is a workbook (ECMA-376 part 1, clause 18) that is being read. Its parts are streamed, since the usual
// library holds each part whole and each row at its full width.
type book struct {
	parts map[string]*zip.File // by their names in lower case
	// unpackable is how many more octets may be unpacked. A part that is read twice counts twice.
	unpackable int64
	sheets     []link
	// shared holds the shared strings end to end, and sharedEnds where each ends.
	shared     string
	sharedEnds []int32
	formats    []*numberFormat // by style; nil shows a number as it is
	textStyles []bool          // by style, whether it declares its cells as text
	// filled holds the sheets that were found to have anything on them.
	filled []link
	// uncalculated says that the program which wrote it left its formulas for a spreadsheet to work out.
	uncalculated bool
}

// A link leads to a part. It has a sheet's name, or a relationship's kind.
type link struct{ name, part string }

// readWorkbook takes the one sheet that has the header, unless another is named.
func readWorkbook(data []byte, sheet string, wanted vocabulary) (Table, error) {
	b, err := openBook(data)
	if err != nil {
		return Table{}, err
	}
	allowance := b.unpackable
	chosen, h, err := b.choose(sheet, wanted)
	if err != nil {
		return Table{}, err
	}
	grid := &worksheet{book: b, part: chosen.part}
	if err := b.checkUnpackable(chosen.part); err != nil {
		return Table{}, err
	}
	c, err := collect(grid.lines, wanted, h)
	if err != nil {
		return Table{}, err
	}
	var others []string
	for _, other := range b.filled {
		if other != chosen {
			others = append(others, other.name)
			c.strays = append(c.strays, b.straysOn(other))
		}
	}
	if len(others) > 0 {
		c.Notes = append(c.Notes, fmt.Sprintf("taking only the sheet %q, and leaving out %q", chosen.name, others))
	}
	b.unpackable = allowance // The search for strays is a reading of its own.
	return c.Table, c.spread(grid.merges)
}

// choose returns the sheet with the list, and its header. It returns no header if no sheet has one.
func (b *book) choose(name string, wanted vocabulary) (chosen link, best *header, err error) {
	var all, fitting []string
	for _, sheet := range b.sheets {
		all = append(all, sheet.name)
		if name != "" && sheet.name != name {
			continue
		}
		if err := b.checkUnpackable(sheet.part); err != nil && (name != "" || len(b.sheets) == 1) {
			return link{}, nil, err
		}
		grid := &worksheet{book: b, part: sheet.part}
		h, err := wanted.findHeader(grid.lines)
		if grid.hasCells {
			b.filled = append(b.filled, sheet)
		}
		switch {
		case err != nil:
			return link{}, nil, err
		case h == nil:
		case best == nil || h.keyRank < best.keyRank:
			chosen, best, fitting = sheet, h, []string{sheet.name}
		case h.keyRank == best.keyRank:
			fitting = append(fitting, sheet.name)
		}
	}
	if name != "" && !slices.Contains(all, name) {
		return link{}, nil, fmt.Errorf("has no sheet %.80q, but %q", name, all)
	}
	if len(fitting) > 1 {
		return link{}, nil, fmt.Errorf("has a list on each of the sheets %q; choose one with --sheet", fitting)
	}
	return chosen, best, nil
}

func openBook(data []byte) (*book, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("is not an xlsx workbook that can be read: %w", err)
	}
	// Real lists pack about ten to one.
	b := &book{parts: map[string]*zip.File{}, unpackable: min(MaxSize, 16<<20+50*int64(len(data)))}
	for _, file := range archive.File {
		b.parts[partName("", file.Name)] = file
	}
	links, err := b.linksOf("")
	if err != nil {
		return nil, err
	}
	main := linkOfKind(links, "officeDocument", "xl/workbook.xml")
	if b.parts[main] == nil || strings.HasSuffix(main, ".bin") {
		return nil, errors.New("is not an xlsx workbook; save it as .xlsx or CSV")
	}
	if links, err = b.linksOf(main); err != nil {
		return nil, err
	}
	if err := b.readSheetList(main, links); err != nil {
		return nil, err
	}
	if err := b.readFormats(linkOfKind(links, "styles", "xl/styles.xml")); err != nil {
		return nil, err
	}
	return b, b.readSharedStrings(linkOfKind(links, "sharedStrings", "xl/sharedstrings.xml"))
}

func partName(folder, target string) string {
	target = strings.ToLower(strings.ReplaceAll(target, `\`, "/"))
	if strings.HasPrefix(target, "/") {
		folder = ""
	}
	return strings.TrimPrefix(path.Join("/", folder, target), "/")
}

// checkUnpackable refuses a part by the size that it declares, to which archive/zip holds it.
func (b *book) checkUnpackable(part string) error {
	if file := b.parts[part]; file != nil && file.UncompressedSize64 > uint64(max(b.unpackable, 0)) {
		return errUnpacksTooLarge
	}
	return nil
}

// scan gives each tag of a part to visit. A part that is not there has none.
func (b *book) scan(part string, visit func(*markup) error) error {
	if b.parts[part] == nil {
		return nil
	}
	file, err := b.parts[part].Open()
	if err != nil {
		return errDamaged
	}
	defer func() { _ = file.Close() }()
	buffered := bufio.NewReader(unpacking{file, &b.unpackable})
	var text io.Reader = buffered
	if mark, _ := buffered.Peek(2); string(mark) == "\xff\xfe" || string(mark) == "\xfe\xff" {
		text = unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM).NewDecoder().Reader(text)
	}
	m := newMarkup(text)
	for m.next() {
		if err := visit(m); err != nil {
			return err
		}
	}
	return m.err()
}

// scanWhole is scan for a part that will be read to its end.
func (b *book) scanWhole(part string, visit func(*markup) error) error {
	if err := b.checkUnpackable(part); err != nil {
		return err
	}
	return b.scan(part, visit)
}

// unpacking charges what is read to the workbook's allowance.
type unpacking struct {
	from io.Reader
	left *int64
}

func (u unpacking) Read(p []byte) (int, error) {
	if *u.left < 0 {
		return 0, errUnpacksTooLarge
	}
	n, err := u.from.Read(p)
	*u.left -= int64(n)
	return n, err
}

func errTooMany(what string, limit int) error {
	return fmt.Errorf("has more than the limit of %d %s; copy its list into a new workbook, or save it as CSV", limit, what)
}

// linksOf returns a part's relationships by their IDs. The package itself is the part without a name.
func (b *book) linksOf(part string) (map[string]link, error) {
	const longest = 1000
	folder, name := path.Split(part)
	links, count := map[string]link{}, 0
	err := b.scanWhole(folder+"_rels/"+name+".rels", func(m *markup) error {
		if !m.starts("Relationship") || len(m.attributes) > longest {
			return nil
		}
		count++
		if count > 10*maxSheets {
			return errTooMany("parts", 10*maxSheets)
		}
		links[m.textAttribute("Id")] = link{path.Base(m.textAttribute("Type")), partName(folder, m.textAttribute("Target"))}
		return nil
	})
	return links, err
}

func linkOfKind(links map[string]link, kind, otherwise string) string {
	for _, l := range links {
		if l.name == kind {
			return l.part
		}
	}
	return otherwise
}

func (b *book) readSheetList(main string, links map[string]link) error {
	return b.scanWhole(main, func(m *markup) error {
		if m.starts("calcPr") {
			b.uncalculated = m.isSet("fullCalcOnLoad")
		}
		if !m.starts("sheet") {
			return nil
		}
		target := links[m.textAttribute("id")]
		if target.name == "worksheet" && b.parts[target.part] == nil {
			return errDamaged
		}
		b.sheets = append(b.sheets, link{fmt.Sprintf("%.80s", m.textAttribute("name")), target.part})
		if len(b.sheets) > maxSheets {
			return errTooMany("sheets", maxSheets)
		}
		return nil
	})
}

func (b *book) readFormats(part string) error {
	own := map[int]*numberFormat{}
	var inCodes, inStyles bool
	count := 0
	return b.scanWhole(part, func(m *markup) error {
		switch {
		case string(m.name) == "numFmts":
			inCodes = !m.closes
		case string(m.name) == "cellXfs":
			inStyles = !m.closes
		case inCodes && m.starts("numFmt"):
			count++
			own[m.numberAttribute("numFmtId")] = parseFormat(m.textAttribute("formatCode"))
		case inStyles && m.starts("xf"):
			count++
			id := m.numberAttribute("numFmtId")
			format, isOwn := own[id]
			if !isOwn {
				format = builtInFormat(id)
			}
			b.formats = append(b.formats, format)
			b.textStyles = append(b.textStyles, id == textFormat)
		}
		if count > maxStyles {
			return errTooMany("cell formats", maxStyles)
		}
		return nil
	})
}

func (b *book) readSharedStrings(part string) error {
	var all strings.Builder
	var text []byte
	err := b.scanWhole(part, func(m *markup) error {
		if !m.starts("si") {
			return nil
		}
		text = m.appendRichText(text[:0])
		all.WriteString(trim(unescapeUnits(string(text))))
		b.sharedEnds = append(b.sharedEnds, int32(all.Len()))
		if len(b.sharedEnds) > maxSharedStrings {
			return errTooMany("different texts", maxSharedStrings)
		}
		if all.Len() > maxSharedText {
			return errTooMany("MiB of text", maxSharedText>>20)
		}
		return nil
	})
	b.shared = all.String()
	return err
}

func (b *book) sharedString(index int) (text string, found bool) {
	if index < 0 || index >= len(b.sharedEnds) {
		return "", false
	}
	if index == 0 {
		return b.shared[:b.sharedEnds[0]], true
	}
	return b.shared[b.sharedEnds[index-1]:b.sharedEnds[index]], true
}
