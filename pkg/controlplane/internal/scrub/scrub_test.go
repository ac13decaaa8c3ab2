package scrub

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/iotest"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	_, _ = flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "400")
	os.Exit(m.Run())
}

func mark(int, int) (string, error) { return "\x00", nil }

// chunks hands out its input in pieces of the given sizes, over and over.
type chunks struct {
	input []byte
	sizes []int
}

func (c *chunks) Read(p []byte) (int, error) {
	if len(c.input) == 0 {
		return 0, io.EOF
	}
	n := copy(p[:min(len(p), c.sizes[0])], c.input)
	c.input, c.sizes = c.input[n:], append(c.sizes[1:], c.sizes[0])
	return n, nil
}

// encodings are written apart from Forms, with the encoders that servers use.
func encodings(value, around string) []string {
	quoted, _ := json.Marshal(value)
	return []string{
		value, url.QueryEscape(value), url.PathEscape(value), string(quoted),
		base64.StdEncoding.EncodeToString([]byte(value)), base64.RawURLEncoding.EncodeToString([]byte(value)),
		base64.StdEncoding.EncodeToString([]byte(around + ":" + value)), base64.StdEncoding.EncodeToString([]byte(around + value + around)),
	}
}

func check(t interface{ Fatalf(string, ...any) }, values []string, input []byte, sizes []int) {
	var needles []Needle
	for i, value := range values {
		needles = append(needles, Forms(value, i)...)
	}
	f := New(needles)
	whole, _ := f.Replace(input, mark)
	read, _ := io.ReadAll(f.NewReader(&chunks{input, append([]int{}, sizes...)}, mark))
	var written bytes.Buffer
	_, _ = f.NewReader(iotest.DataErrReader(&chunks{input, append([]int{}, sizes...)}), mark).WriteTo(&written)
	if !bytes.Equal(read, whole) || !bytes.Equal(written.Bytes(), whole) {
		t.Fatalf("whole: %q\nread in chunks: %q\nwritten in chunks: %q", whole, read, &written)
	}
	var occurs bool
	for _, n := range needles {
		if occurs = occurs || bytes.Contains(input, []byte(n.Text)); bytes.Contains(whole, []byte(n.Text)) {
			t.Fatalf("%q still holds %q", whole, n.Text)
		}
	}
	if !occurs && !bytes.Equal(whole, input) {
		t.Fatalf("%q became %q, though it holds no secret", input, whole)
	}
}

func TestOutputIsTheSameForAnyChunkingAndHoldsNoSecret(t *testing.T) {
	// The small alphabet makes secrets overlap each other and themselves.
	secret := rapid.OneOf(rapid.StringMatching(`[ab]{8,12}`), rapid.StringMatching(`[ -~é€😀]{8,60}`))
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(secret, 1, 3).Draw(t, "secrets")
		var input []byte
		for range rapid.IntRange(0, 12).Draw(t, "parts") {
			part := rapid.SampledFrom(encodings(rapid.SampledFrom(values).Draw(t, "value"), rapid.StringN(0, 5, 9).Draw(t, "around"))).Draw(t, "form")
			if rapid.Bool().Draw(t, "cut short") {
				part = part[:rapid.IntRange(0, len(part)).Draw(t, "length")]
			}
			input = append(append(input, part...), rapid.StringMatching(`[ab=\n ]{0,4}`).Draw(t, "filler")...)
		}
		check(t, values, input, rapid.SliceOfN(rapid.IntRange(1, 70), 1, 8).Draw(t, "sizes"))
	})
}

func TestEveryEncodingIsReplaced(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.StringMatching(`[ -~é€😀]{8,60}`).Draw(t, "value")
		f := New(Forms(value, 0))
		for i, text := range encodings(value, rapid.StringN(0, 5, 9).Draw(t, "around")) {
			got, _ := f.ReplaceString(text, mark)
			if alone := i != 3 && i < 6; !strings.Contains(got, "\x00") || alone && strings.Trim(got, "\x00") != "" {
				t.Fatalf("%q became %q", text, got)
			}
		}
	})
}

func TestOtherLanguagesEscapesAreReplaced(t *testing.T) {
	f := New(Forms("pä/ss~w rd*+<1", 0))
	for _, text := range []string{
		`p\u00e4/ss~w rd*+<1`, `p\u00e4\/ss~w rd*+<1`, `p\u00E4/ss~w rd*+\u003C1`,
		`p%C3%A4/ss~w%20rd%2A%2B%3C1`, `p%C3%A4%2Fss~w%20rd*%2B%3C1`, `p%C3%A4%2Fss%7Ew+rd*%2B%3C1`, `p%c3%a4%2fss~w+rd%2a%2b%3c1`,
	} {
		if got, _ := f.ReplaceString(text, mark); got != "\x00" {
			t.Errorf("%s became %q", text, got)
		}
	}
}

func TestWhatIsHeldBackDoesNotDependOnTheSecret(t *testing.T) {
	const secret = "sk-0123456789abcdef"
	f := New([]Needle{{Text: secret}})
	released := func(input string) string {
		stalled := errors.New("no more for now")
		got, _ := io.ReadAll(f.NewReader(io.MultiReader(strings.NewReader(input), iotest.ErrReader(stalled)), mark))
		return string(got)
	}
	padding := strings.Repeat(".", 40)
	for i := range len(secret) {
		right, wrong := released(padding+secret[:i]), released(padding+strings.Repeat("x", i))
		if want := len(padding) + i - (len(secret) - 1); len(right) != want || len(wrong) != want {
			t.Errorf("after %d bytes of a guess, it released %d if right and %d if wrong; want %d", i, len(right), len(wrong), want)
		}
	}
	if got := released("data: sk-01\n\ndata: s"); got != "data: sk-01\n\n" {
		t.Errorf("of a stream of events it released %q", got)
	}
}

func TestLongStreamsPassWhole(t *testing.T) {
	const secret = "a secret of some length"
	input := bytes.Repeat([]byte(strings.Repeat("filler ", 9000)+secret), 30)
	check(t, []string{secret}, input, []int{1 << 20, 1 << 20, 1 << 20, 1 << 20, 4099})
}

func FuzzScrub(f *testing.F) {
	f.Add("sk-0123456789", []byte("a sk-0123456789 c2stMDEyMzQ1Njc4OQ==\n"), uint8(3))
	f.Add("abababab", []byte("ababababababab"), uint8(0))
	f.Fuzz(func(t *testing.T, value string, input []byte, size uint8) {
		if len(value) >= gram && !strings.ContainsAny(value, "\n\x00") {
			check(t, []string{value}, input, []int{int(size) + 1})
		}
	})
}
