package scrub

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf16"
)

var (
	percentEscape = regexp.MustCompile(`%[0-9A-F]{2}`)
	unicodeEscape = regexp.MustCompile(`\\u[0-9a-f]{4}`)
)

// Forms returns needles for a value as it is, and as servers commonly hand it
// back: URL-encoded, JSON-escaped, and in base64 alone or inside a longer text,
// which covers Basic authentication.
func Forms(value string, tag int) (needles []Needle) {
	add := func(n Needle) {
		if n.Tag = tag; !slices.Contains(needles, n) {
			needles = append(needles, n)
		}
	}
	for _, text := range slices.Concat([]string{value}, urlForms(value), jsonForms(value)) {
		add(Needle{Text: text})
	}
	for shift := range 3 {
		// Keep the characters that hold the value's bits and no others.
		encoded := base64.RawStdEncoding.EncodeToString(append(make([]byte, shift), value...))
		first, last := 8*shift, 8*(shift+len(value))
		core := encoded[(first+5)/6 : last/6]
		for _, text := range []string{
			core, strings.NewReplacer("+", "-", "/", "_").Replace(core), url.QueryEscape(core), strings.ReplaceAll(core, "/", `\/`),
		} {
			add(Needle{Text: text, Lead: first%6 != 0, Trail: last%6 != 0})
		}
	}
	return needles
}

// urlForms covers the characters that encoders differ on.
func urlForms(value string) (forms []string) {
	strict := strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
	for _, text := range []string{
		strict, url.QueryEscape(value), url.PathEscape(value),
		strings.ReplaceAll(strict, "%2F", "/"), // Python
		strings.NewReplacer("%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*").Replace(strict), // JavaScript
		strings.NewReplacer("~", "%7E", "%2A", "*", "%20", "+").Replace(strict),                         // HTML forms, Java
	} {
		forms = append(forms, text, percentEscape.ReplaceAllStringFunc(text, strings.ToLower))
	}
	return forms
}

// jsonForms covers the characters that encoders may escape and need not.
func jsonForms(value string) (forms []string) {
	quoted, _ := json.Marshal(value) // a string always can be
	for _, text := range []string{JSONEscape(value), string(quoted[1 : len(quoted)-1])} {
		var ascii strings.Builder
		for _, unit := range utf16.Encode([]rune(text)) {
			if unit < 0x80 {
				ascii.WriteByte(byte(unit))
			} else {
				fmt.Fprintf(&ascii, `\u%04x`, unit)
			}
		}
		upper := unicodeEscape.ReplaceAllStringFunc(ascii.String(), func(escape string) string { return `\u` + strings.ToUpper(escape[2:]) })
		for _, text := range []string{text, ascii.String(), upper} {
			forms = append(forms, text, strings.ReplaceAll(text, "/", `\/`))
		}
	}
	return forms
}

// JSONEscape returns a value with no control characters as it goes between JSON's quotes.
var JSONEscape = strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace
