package input

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// An Encoding is how a file stores its text. With no name, the bytes are taken
// as they are: UTF-8, or a code page that nothing needs to know.
type Encoding struct {
	Name string
	BOM  bool
}

const byteOrderMark = "\uFEFF"

// unicodeForms are in the order in which their byte-order marks must be tried.
var unicodeForms = []struct {
	name, mark string
	encoding.Encoding
}{
	{"utf-8", byteOrderMark, unicode.UTF8},
	{"utf-32le", "\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"utf-32be", "\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"utf-16le", "\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"utf-16be", "\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// windowsNames are the names of Python and Windows that the web does not use.
var windowsNames = map[string]string{
	"cp932": "shift_jis", "cp936": "gbk", "cp949": "euc-kr", "cp950": "big5", "cp874": "windows-874",
	"latin-1": "iso-8859-1", "macroman": "macintosh", "utf8": "utf-8", "utf-16": "utf-16le", "utf16": "utf-16le",
}

// detectEncoding trusts a byte-order mark first, then the name that the user
// gave. It returns the length of the mark too.
func detectEncoding(head []byte, given string) (Encoding, int, error) {
	name := strings.ToLower(given)
	if alias, ok := windowsNames[name]; ok {
		name = alias
	}
	if _, err := (Encoding{Name: name}).lookup(); err != nil {
		return Encoding{}, 0, fmt.Errorf("--encoding: %w", err)
	}
	for _, form := range unicodeForms {
		if bytes.HasPrefix(head, []byte(form.mark)) {
			return Encoding{form.name, true}, len(form.mark), nil
		}
	}
	if name != "" {
		return Encoding{Name: name}, 0, nil
	}
	// UTF-16 without a mark: separators and line ends put zeros on one side.
	var zeros [2]int
	for i, c := range head {
		if c == 0 {
			zeros[i%2]++
		}
	}
	switch some := max(len(head)/16, 2); {
	case zeros[1] > some && zeros[1] > 8*zeros[0]:
		name = "utf-16le"
	case zeros[0] > some && zeros[0] > 8*zeros[1]:
		name = "utf-16be"
	}
	return Encoding{Name: name}, 0, nil
}

func (e Encoding) lookup() (encoding.Encoding, error) {
	if e.Name == "" {
		return unicode.UTF8, nil
	}
	for _, form := range unicodeForms {
		if form.name == e.Name {
			return form.Encoding, nil
		}
	}
	if found, err := htmlindex.Get(e.Name); err == nil && found != encoding.Replacement {
		return found, nil
	}
	if found, err := ianaindex.IANA.Encoding(e.Name); err == nil && found != nil {
		return found, nil
	}
	return nil, fmt.Errorf("%q is not a known encoding; try a name such as windows-1252, shift_jis or utf-16le", e.Name)
}

// IsPlain reports whether text is stored as it is.
func (e Encoding) IsPlain() bool { return e.Name == "" || e.Name == "utf-8" }

// utf16Order returns nil for any other encoding.
func (e Encoding) utf16Order() binary.ByteOrder {
	switch e.Name {
	case "utf-16le":
		return binary.LittleEndian
	case "utf-16be":
		return binary.BigEndian
	}
	return nil
}

// decoder is for an encoding that is known and not plain.
func (e Encoding) decoder() transform.Transformer {
	if order := e.utf16Order(); order != nil {
		return utf16Decoder{order: order}
	}
	found, _ := e.lookup()
	return found.NewDecoder()
}

// Encode turns decoded text back into e. A file's first text gets the mark.
func (e Encoding) Encode(text []byte, first bool) ([]byte, error) {
	if first && e.BOM {
		text = append([]byte(byteOrderMark), text...)
	}
	if e.IsPlain() {
		return text, nil
	}
	found, err := e.lookup()
	if err != nil {
		return nil, err
	}
	return found.NewEncoder().Bytes(text)
}

// check returns the offset and the cause of the first fault in decoded text.
func (e Encoding) check(text []byte, needUTF8 bool) (int, error) {
	switch {
	case e.Name == "" && !needUTF8:
	case e.IsPlain():
		if !utf8.Valid(text) {
			return firstInvalid(text), errors.New("the text is not UTF-8; name its code page, as in --encoding windows-1252")
		}
	case e.utf16Order() != nil:
		if !utf8.Valid(text) {
			return firstInvalid(text), fmt.Errorf("the text is not valid %s; the file may be damaged or truncated", e.Name)
		}
	default:
		if at := bytes.IndexRune(text, utf8.RuneError); at >= 0 {
			return at, fmt.Errorf("the text is not valid %s; name its code page with --encoding", e.Name)
		}
	}
	return 0, nil
}

func firstInvalid(text []byte) (at int) {
	for {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size <= 1 {
			return at
		}
		at += size
	}
}

// utf16Decoder turns what is not UTF-16 into what is not UTF-8. The library's
// decoder makes U+FFFD of it, which a sound file may hold too.
type utf16Decoder struct {
	transform.NopResetter
	order binary.ByteOrder
}

func (d utf16Decoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := d.next(src[read:])
		switch {
		case r >= 0:
			written += utf8.EncodeRune(dst[written:], r)
		case len(src)-read < 4 && !atEOF:
			return written, read, transform.ErrShortSrc
		default:
			dst[written] = 0xff
			written++
		}
		read += size
	}
	return written, read, nil
}

// next returns a negative rune unless src begins with a whole character.
func (d utf16Decoder) next(src []byte) (r rune, size int) {
	if len(src) < 2 {
		return -1, 1
	}
	if r = rune(d.order.Uint16(src)); !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(src) >= 4 {
		if r = utf16.DecodeRune(r, rune(d.order.Uint16(src[2:]))); r != utf8.RuneError {
			return r, 4
		}
	}
	return -1, 2
}
