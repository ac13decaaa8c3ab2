package egress

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
	"github.com/berth/berth/pkg/controlplane/internal/scrub"
	"github.com/berth/berth/pkg/protocol"
)

// smallBody is the most that is read whole, so that it keeps a length and is
// refused before any of it is sent.
const smallBody = 256 << 10

func (x *exchange) attachBody(w http.ResponseWriter, out *http.Request) error {
	in := x.in
	if in.ContentLength == 0 {
		return nil
	}
	kind := mediaType(in.Header)
	var filler *filler
	if !isEnveloped(kind) && in.Header.Get("Content-Encoding") == "" {
		filler = x.newFiller(kind)
	}

	if in.ContentLength > 0 && in.ContentLength <= smallBody {
		body := make([]byte, in.ContentLength)
		if _, err := io.ReadFull(in.Body, body); err != nil {
			return fault.New(fault.Invalid, "The request's body was cut short.")
		}
		_, err := x.sight.foreign.Replace(body, x.sight.block)
		if err == nil && filler != nil {
			body, err = filler.Replace(body, filler.fill)
		}
		out.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		out.Body, _ = out.GetBody()
		out.ContentLength = int64(len(body))
		return err
	}

	_ = http.NewResponseController(w).EnableFullDuplex() // HTTP/2 always is
	var body io.Reader = x.sight.foreign.NewReader(in.Body, x.sight.block)
	if out.ContentLength = in.ContentLength; isEnveloped(kind) {
		body = newEnvelopes(in.Body, x.sight.foreign.NewReader(nil, x.sight.block), true)
	} else if filler != nil {
		body, out.ContentLength = filler.NewReader(body, filler.fillLate), -1
	}
	out.Body = io.NopCloser(watchedBody{body, x})
	return nil
}

// watchedBody keeps a refusal, which the transport would report in its own words or not at all.
type watchedBody struct {
	io.Reader
	x *exchange
}

func (b watchedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if isRefusal(err) {
		b.x.mu.Lock()
		defer b.x.mu.Unlock()
		b.x.failure = err
	}
	return n, err
}

func isRefusal(err error) bool {
	_, isLeak := errors.AsType[leak](err)
	_, isFault := errors.AsType[*fault.Error](err)
	return isLeak || isFault
}

// filler finds, in a body, the placeholders of the secrets that may go there.
// Any other is plain text, as a prompt may well quote one.
type filler struct {
	*scrub.Finder
	x      *exchange
	encode func(string) string
}

// newFiller returns nil if no secret may go in this body.
func (x *exchange) newFiller(kind string) *filler {
	f := &filler{x: x, encode: func(value string) string { return value }}
	isForm := kind == "application/x-www-form-urlencoded"
	if isForm {
		f.encode = escape
	} else if strings.HasSuffix(kind, "json") {
		f.encode = scrub.JSONEscape
	}
	var needles []scrub.Needle
	for tag := range x.scope.Secrets {
		s := &x.scope.Secrets[tag]
		if !slices.Contains(s.AllowedLocations, protocol.LocationBody) || x.permits(s) != nil {
			continue
		}
		forms := []string{s.Placeholder, protocol.Placeholder(s.Name)}
		if isForm {
			forms = append(forms, escape(forms[1]), strings.ReplaceAll(escape(forms[1]), "%3A", "%3a"))
		}
		for _, text := range forms {
			needles = append(needles, scrub.Needle{Text: text, Tag: tag})
		}
	}
	if f.Finder = scrub.New(needles); f.Finder == nil {
		return nil
	}
	return f
}

func (f *filler) fill(tag, _ int) (string, error) {
	value, _, err := f.x.take(&f.x.scope.Secrets[tag], slot{location: protocol.LocationBody})
	return f.encode(value), err
}

// fillLate is fill for a request that is already on its way.
func (f *filler) fillLate(tag, _ int) (string, error) {
	secret := &f.x.scope.Secrets[tag]
	value, first, err := f.x.take(secret, slot{location: protocol.LocationBody})
	switch {
	case err != nil:
		return "", err
	case !slices.ContainsFunc(f.x.sight.bound.all, func(k known) bool { return k.value == value }):
		// The reply is already being read, with no eye for this value.
		return "", fault.New(fault.Unavailable, "%s has just been renewed. Send the request again.", secret.Name)
	case first:
		err = f.x.authorize([]use{{secret, protocol.LocationBody}})
	}
	return f.encode(value), err
}

func mediaType(header http.Header) string {
	kind, _, _ := strings.Cut(header.Get("Content-Type"), ";")
	return strings.ToLower(strings.TrimSpace(kind))
}
