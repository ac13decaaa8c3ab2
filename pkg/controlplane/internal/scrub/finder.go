// Package scrub finds and replaces many long strings in a stream, in one pass.
//
// Its output is the same however the input is cut into chunks. Neither what it
// holds back nor how long it takes may betray a secret to someone who chooses
// the input, and both shape the design: see Finder and Reader.
package scrub

import (
	"cmp"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"slices"
)

const (
	gram = 8 // bytes in a probe, and in the shortest needle
	// maxTail is how much of a needle's end is indexed.
	maxTail    = 24
	filterBits = 14
)

// Needle is a string to find. It holds no newline.
type Needle struct {
	Text string
	// Tag is the caller's, to tell matches apart.
	Tag int
	// In base64 the characters on either side of a value may hold some of its
	// bits. With Lead or Trail they are part of the match, as is padding.
	Lead, Trail bool
}

// Finder finds a set of needles. It is safe for concurrent use; nil finds nothing.
//
// It looks at one eight-byte word in every stride, which is as far as it can
// step and still land inside the tail of any needle. Only tails are indexed,
// under a random hash: a search that slowed down on a key's well-known prefix
// could be timed to learn the key a byte at a time.
type Finder struct {
	needles []Needle
	stride  int
	// span is the most bytes that it takes to settle a match.
	span int

	multiplier uint64
	filter     [1 << filterBits / 64]uint64
	places     map[uint64][]place
}

// place is where in which needle a word is.
type place struct{ needle, offset int }

// match covers text[start:end].
type match struct{ start, end, tag int }

// New returns a finder. It leaves out needles shorter than eight bytes.
func New(needles []Needle) *Finder {
	needles = slices.DeleteFunc(slices.Clone(needles), func(n Needle) bool { return len(n.Text) < gram })
	if len(needles) == 0 {
		return nil
	}
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // never fails
	f := &Finder{needles: needles, multiplier: binary.LittleEndian.Uint64(seed[:]) | 1, places: map[uint64][]place{}}
	tail := maxTail
	for _, n := range needles {
		tail = min(tail, (len(n.Text)+gram)/2)
		span := len(n.Text)
		if n.Lead {
			span++
		}
		if n.Trail {
			span += len("x==")
		}
		f.span = max(f.span, span)
	}
	f.stride = tail - gram + 1
	for i, n := range needles {
		for offset := len(n.Text) - tail; offset <= len(n.Text)-gram; offset++ {
			word := binary.LittleEndian.Uint64([]byte(n.Text[offset : offset+gram]))
			slot := word * f.multiplier >> (64 - filterBits)
			f.filter[slot/64] |= 1 << (slot % 64)
			f.places[word] = append(f.places[word], place{i, offset})
		}
	}
	return f
}

// find appends every match in text, overlapping ones too: earliest first, then longest.
func (f *Finder) find(found []match, text []byte) []match {
	if f == nil {
		return found
	}
	for at := 0; at+gram <= len(text); at += f.stride {
		word := binary.LittleEndian.Uint64(text[at:])
		if slot := word * f.multiplier >> (64 - filterBits); f.filter[slot/64]&(1<<(slot%64)) == 0 {
			continue
		}
		for _, p := range f.places[word] {
			n, start := &f.needles[p.needle], at-p.offset
			end := start + len(n.Text)
			if start >= 0 && end <= len(text) && subtle.ConstantTimeCompare(text[start:end], []byte(n.Text)) == 1 {
				found = append(found, n.widen(text, start, end))
			}
		}
	}
	slices.SortFunc(found, func(a, b match) int { return cmp.Or(a.start-b.start, b.end-a.end, a.tag-b.tag) })
	return found
}

func (n *Needle) widen(text []byte, start, end int) match {
	if n.Lead && start > 0 && isBase64(text[start-1]) {
		start--
	}
	if n.Trail && end < len(text) && isBase64(text[end]) {
		end++
		for limit := min(end+2, len(text)); end < limit && text[end] == '='; {
			end++
		}
	}
	return match{start, end, n.Tag}
}

func isBase64(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '+' || c == '/' || c == '-' || c == '_'
}

// Replacer returns what takes the place of a match of that length. Its error ends the work.
type Replacer func(tag, length int) (string, error)

// Replace returns a whole text with its matches replaced. With none, it returns text itself.
func (f *Finder) Replace(text []byte, replace Replacer) ([]byte, error) {
	found := f.find(nil, text)
	if len(found) == 0 {
		return text, nil
	}
	out, _, err := rewrite(nil, text, found, 0, len(text), replace)
	return out, err
}

// ReplaceString is Replace for a string.
func (f *Finder) ReplaceString(text string, replace Replacer) (string, error) {
	found := f.find(nil, []byte(text))
	if len(found) == 0 {
		return text, nil
	}
	out, _, err := rewrite(nil, []byte(text), found, 0, len(text), replace)
	return string(out), err
}

// rewrite appends text[done:cut] to out, with each match that starts before cut
// replaced. It returns how far the text is then dealt with, which may be past cut.
func rewrite(out, text []byte, found []match, done, cut int, replace Replacer) ([]byte, int, error) {
	for _, m := range found {
		if m.start >= cut {
			break
		}
		if m.end <= done {
			continue
		}
		with, err := replace(m.tag, m.end-max(m.start, done))
		if err != nil {
			return nil, 0, err
		}
		out = append(append(out, text[done:max(m.start, done)]...), with...)
		done = m.end
	}
	return append(out, text[done:max(cut, done)]...), max(cut, done), nil
}
