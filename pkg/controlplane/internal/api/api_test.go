package api

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-chi/chi/v5"

	"github.com/berth/berth/pkg/controlplane/internal/fault"
)

// The end-to-end tests try each route of the document as every kind of caller, so none may be missing from it.
func TestEveryRouteHasAPolicyAndIsInTheDocument(t *testing.T) {
	s, routes := assemble(Config{}), 0
	err := chi.Walk(s.router, func(method, path string, h http.Handler, _ ...func(http.Handler) http.Handler) error {
		g, isGuarded := h.(guarded)
		documented, _ := json.Marshal(s.spec.OpenAPI().Paths[path])
		if routes++; !isGuarded || g.policy.admit == nil || !bytes.Contains(documented, []byte(`"`+strings.ToLower(method)+`":`)) {
			t.Errorf("%s %s has no policy, or is not in the document", method, path)
		}
		return nil
	})
	if err != nil || routes == 0 {
		t.Errorf("walked %d routes: %v", routes, err)
	}
}

func TestErrorHoldsNothingLikeAKeyAndEnds(t *testing.T) {
	keys := []string{"sk-abcdefgh12345", "ghp_abcdefgh1234", "eyJhbGciOi.eyJzdWIi.c2ln", "AKIAABCDEFGHIJKL1234", strings.Repeat("a1B2", 10)}
	detail := newProblem(400, fault.Invalid, "BERTH_GITHUB_APP_PRIVATE_KEY_FILE_IS_LONG "+strings.Join(keys, " ")+strings.Repeat(" é", 500)).Detail
	if slices.ContainsFunc(keys, func(key string) bool { return strings.Contains(detail, key[4:]) }) || utf8.RuneCountInString(detail) != 500 || !strings.HasPrefix(detail, "BERTH_") {
		t.Error(detail)
	}
}

func TestForwardedAddressIsBelievedOnlyFromTrustedProxies(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range [][3]string{
		{"192.0.2.1:1", "198.51.100.1", "192.0.2.1"}, {"10.0.0.1:1", "198.51.100.1, 192.0.2.1:5, 10.0.0.2", "192.0.2.1"}, {"10.0.0.1:1", "junk", "10.0.0.1"},
	} {
		if got := clientAddress(&http.Request{RemoteAddr: c[0], Header: http.Header{"X-Forwarded-For": {c[1]}}}, trusted); got.String() != c[2] {
			t.Errorf("%v: got %v", c, got)
		}
	}
}
