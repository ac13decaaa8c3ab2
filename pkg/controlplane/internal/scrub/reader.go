package scrub

import (
	"bytes"
	"errors"
	"io"
)

const (
	// A reader's buffer starts small, since most streams trickle, and grows while reads fill it.
	firstBuffer = 4 << 10
	lastBuffer  = 256 << 10
)

// Reader replaces matches in a stream.
//
// It holds back the end of an unfinished line, as much as the longest needle
// could still need, whether or not that looks like the start of one. If the
// stream fails, what it holds is dropped.
type Reader struct {
	source  io.Reader
	finder  *Finder
	replace Replacer

	buffer []byte // from cut on, the input that is held
	cut    int
	done   int // how much of the held input a match has covered
	found  []match
	output []byte
	unread []byte
	err    error
}

// NewReader returns a reader of source.
func (f *Finder) NewReader(source io.Reader, replace Replacer) *Reader {
	return &Reader{source: source, finder: f, replace: replace}
}

// Reset starts on another stream, keeping the buffers.
func (r *Reader) Reset(source io.Reader) {
	*r = Reader{source: source, finder: r.finder, replace: r.replace, buffer: r.buffer[:0], found: r.found, output: r.output}
}

func (r *Reader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.err != nil {
			return 0, r.err
		}
		r.advance()
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// WriteTo saves a copy: text with no match is written from where it was read.
func (r *Reader) WriteTo(w io.Writer) (total int64, err error) {
	for {
		if len(r.unread) > 0 {
			n, err := w.Write(r.unread)
			if total, r.unread = total+int64(n), r.unread[n:]; err != nil {
				return total, err
			}
		}
		if r.err == io.EOF { //nolint:errorlint // advance sets it so
			return total, nil
		} else if r.err != nil {
			return total, r.err
		}
		r.advance()
	}
}

// advance reads once, and sets unread to all that can be let go.
func (r *Reader) advance() {
	span := 1
	if r.finder != nil {
		span = r.finder.span
	}
	held, text := r.buffer[r.cut:], r.buffer[:0]
	if len(r.buffer) == cap(r.buffer) && cap(r.buffer) < lastBuffer+span {
		text = make([]byte, 0, span+min(max(4*cap(r.buffer), firstBuffer), lastBuffer))
	}
	text = append(text, held...)
	n, err := r.source.Read(text[len(text):cap(text)])
	text = text[:len(text)+n]

	cut := len(text)
	if errors.Is(err, io.EOF) {
		err = io.EOF
	} else {
		cut = max(0, len(text)-span+1)
		cut += bytes.LastIndexByte(text[cut:], '\n') + 1
	}
	r.buffer, r.cut, r.err = text, cut, err

	if r.found = r.finder.find(r.found[:0], text); len(r.found) == 0 && r.done == 0 {
		r.unread = text[:cut]
		return
	}
	var done int
	if r.output, done, err = rewrite(r.output[:0], text, r.found, r.done, cut, r.replace); err != nil {
		r.err = err
	}
	r.unread, r.done = r.output, done-cut
}
