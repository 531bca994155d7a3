package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
)

// A List is the text of a file that holds people's names. Without a byte-order mark its encoding is a guess.
type List struct {
	Text string
	// Doubt says why the guess may be wrong. The caller should refuse the file unless it knows better.
	Doubt error
}

const saveAsUnicode = `save it as xlsx, or as "CSV UTF-8", which begins with a byte-order mark`

// sampleSize is how many characters beyond ASCII are weighed.
const sampleSize = 10_000

// DecodeList is Decode for a list. Nearly any octets are valid GBK, and a few names in GBK can be valid UTF-8, so
// it also weighs whether the result reads like names.
func DecodeList(data []byte) (List, error) {
	text, err := Decode(data)
	switch {
	case err != nil, utf16Of(data) != nil, bytes.HasPrefix(data, []byte(utf8Mark)):
		return List{Text: text}, err
	case utf8.Valid(data):
		return weighUTF8(text), nil
	}
	if line := lineInUTF8(data); line > 0 {
		return List{}, fmt.Errorf("mixes encodings, or is damaged: line %d is UTF-8 and another is not; %s",
			line, saveAsUnicode)
	}
	if !looksChinese(data) {
		doubt := errors.New("is not UTF-8, and does not read like Chinese in GBK; " + saveAsUnicode)
		return List{text, doubt}, nil
	}
	return List{Text: text}, nil
}

// weighUTF8 finds GB2312 that passes for UTF-8. Each of its characters then reads as one of two octets, from
// alphabets that no word mixes.
func weighUTF8(text string) List {
	const lowestTrail = 0xa1
	if strings.ContainsFunc(text, func(r rune) bool { return r > 0x7ff || r >= 0x80 && 0x80|r&0x3f < lowestTrail }) {
		return List{Text: text}
	}
	var odd string
	words := 0
	for word := range strings.FieldsFuncSeq(text, endsWord) {
		if utf8.RuneCountInString(word) == len(word) {
			continue
		}
		alphabets := alphabetsOf(word)
		if alphabets > 1 {
			chinese, _ := simplifiedchinese.GBK.NewDecoder().String(text) // Every such pair of octets is in GBK.
			return List{Text: chinese}
		}
		if odd == "" && !looksLikeWord(word) {
			odd = word
		}
		words++
		if words == sampleSize {
			break
		}
	}
	if odd == "" {
		return List{Text: text}
	}
	chinese, _ := simplifiedchinese.GBK.NewDecoder().String(odd)
	return List{text, fmt.Errorf("could be UTF-8, with %.20q, or GBK, with %.20q; %s", odd, chinese, saveAsUnicode)}
}

func endsWord(r rune) bool { return r < utf8.RuneSelf && !unicode.IsLetter(r) && !unicode.IsDigit(r) }

// alphabetsOf counts the alphabets of a word's characters beyond ASCII.
func alphabetsOf(word string) (count int) {
	for _, alphabet := range []*unicode.RangeTable{
		unicode.Latin, unicode.Greek, unicode.Cyrillic, unicode.Armenian, unicode.Hebrew, unicode.Arabic,
		unicode.Syriac, unicode.Thaana, unicode.Nko,
	} {
		if strings.ContainsFunc(word, func(r rune) bool { return r >= utf8.RuneSelf && unicode.Is(alphabet, r) }) {
			count++
		}
	}
	return count
}

// looksLikeWord accepts José, 5°C and Иван, but not two or three strange letters by themselves, nor one that
// no Western language has beside a number.
func looksLikeWord(word string) bool {
	const endOfWesternLatin = 0x17f
	var letters, digits, western, others int
	for _, r := range word {
		switch {
		case r >= '0' && r <= '9':
			digits++
		case r < utf8.RuneSelf:
			letters++
		case r <= endOfWesternLatin || r == 'ș' || r == 'ț' || r == 'ơ' || r == 'ư':
			western++
		default:
			others++
		}
	}
	if others > 0 {
		return others > 3 && western == 0
	}
	return letters > 0 || digits > 0 && western == 1
}

// lineInUTF8 returns the number of a line that is clearly Chinese in UTF-8, or 0. In GBK that takes a run of rare
// characters.
func lineInUTF8(data []byte) int {
	number := 0
	for line := range bytes.Lines(data) {
		number++
		if !utf8.Valid(line) {
			continue
		}
		han := 0
		for _, r := range string(line) {
			if r >= 0x4e00 && r <= 0x9fa5 {
				han++
			}
		}
		if han >= 2 {
			return number
		}
	}
	return 0
}

// looksChinese weighs valid GB18030 against the other code pages that read as it without an error.
func looksChinese(data []byte) bool {
	var pairs [][]byte
	for at := 0; at+1 < len(data) && len(pairs) < sampleSize; at++ {
		if data[at] >= utf8.RuneSelf {
			pairs = append(pairs, data[at:at+2])
			at++
			if data[at] >= '0' && data[at] <= '9' {
				at += 2 // It is a character of four octets.
			}
		}
	}
	// Shift JIS, Big5 and the Western code pages fall mostly outside GB2312, whose level 1 has the common characters.
	score := 0
	for _, pair := range pairs {
		switch row := pair[0]; {
		case pair[1] < 0xa1:
		case row >= 0xb0 && row <= 0xd7, row >= 0xa1 && row <= 0xa3:
			score += 2
		case row >= 0xd8 && row <= 0xf7:
			score++
		}
	}
	return score >= len(pairs) && !looksKorean(pairs) && !looksCyrillic(data)
}

// commonHangul holds the syllables that make up most Korean names, and the words for units and vehicles.
const commonHangul = "김이박최정강조윤장임한오서신권황안송류전홍고문양손배백허유남심노하곽성차주우구민진지엄채원천방공현" +
	"함변염여추도소석선설마길연위표명기반왕금옥육인맹제모탁국어은편용예경봉사부가복태목형피두감호동철수영희준훈미숙" +
	"자순재상승혜아윤빈나라리규종광병창환식근대일혁화란애해린시건범찬웅열팀휘본관센터급분과중앙울산량무통실단반보안"

// looksKorean finds EUC-KR, whose syllables lie on the first two thirds of level 1.
func looksKorean(pairs [][]byte) bool {
	const lastHangulRow, many = 0xc8, 16
	distinct := map[string]bool{}
	for _, pair := range pairs {
		if pair[0] > lastHangulRow {
			return false
		}
		if pair[0] >= 0xb0 {
			distinct[string(pair)] = true
		}
	}
	common := 0
	for pair := range distinct {
		syllable, _ := korean.EUCKR.NewDecoder().String(pair) // What it cannot read is no common syllable.
		if strings.Contains(commonHangul, syllable) {
			common++
		}
	}
	return len(distinct) >= many || len(distinct) >= 2 && 3*common >= 2*len(distinct)
}

// looksCyrillic finds Windows-1251 and KOI8-R. Their letters are the last 64 octets, with one case in each half,
// so in each word all but the first letter lie in the same half.
func looksCyrillic(data []byte) bool {
	letters, run := 0, 0
	var half byte
	for _, octet := range data {
		switch {
		case octet < utf8.RuneSelf:
			run = 0
			continue
		case octet == 0xa8 || octet == 0xb8: // Ё and ё
			continue
		case octet < 0xc0, run > 1 && octet&0xe0 != half:
			return false
		}
		half = octet & 0xe0
		letters++
		run++
	}
	// One short word in the lower half is more often a Chinese name.
	return letters >= 8 || letters >= 4 && half == 0xe0
}
