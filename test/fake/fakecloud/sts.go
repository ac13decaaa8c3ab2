// Package fakecloud stands in for AWS STS and Google's token service.
package fakecloud

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// Account is the control plane's own.
const Account = "999999999999"

// STS speaks the query protocol, and checks each request's signature.
type STS struct {
	URL string

	mu sync.Mutex
	// roles holds the external id that each demands: "" for none, and "*" for any.
	roles map[string]string
	keys  map[string]identity
}

type identity struct{ secret, session, arn string }

// NewSTS returns one that knows only the control plane's user.
func NewSTS(t testing.TB) *STS {
	s := &STS{roles: map[string]string{}, keys: map[string]identity{"AKIABERTH": {secret: "control-planes-secret", arn: "arn:aws:iam::" + Account + ":user/berth"}}}
	server := httptest.NewServer(http.HandlerFunc(s.serve))
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

// Settings give a control plane that user's identity.
func (s *STS) Settings() []string {
	return []string{"AWS_ENDPOINT_URL_STS=" + s.URL, "AWS_ACCESS_KEY_ID=AKIABERTH", "AWS_SECRET_ACCESS_KEY=control-planes-secret", "AWS_EC2_METADATA_DISABLED=true"}
}

// Trust makes or changes a role.
func (s *STS) Trust(role, externalID string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.roles[role] = externalID
}

var (
	authorization = regexp.MustCompile(`Credential=(\w+)/(\S+), ?SignedHeaders=(\S+), ?Signature=(\w+)`)
	sessionName   = regexp.MustCompile(`^[\w+=,.@-]{2,64}$`)
)

func (s *STS) serve(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	body, _ := io.ReadAll(r.Body)
	form, _ := url.ParseQuery(string(body))
	refuse := func(status int, code string) {
		w.WriteHeader(status)
		fmt.Fprintf(w, `<ErrorResponse><Error><Type>Sender</Type><Code>%s</Code><Message>Refused</Message></Error></ErrorResponse>`, code)
	}
	answer := func(result string) {
		fmt.Fprintf(w, `<%sResponse xmlns="https://sts.amazonaws.com/doc/2011-06-15/"><%[1]sResult>%s</%[1]sResult></%[1]sResponse>`, form.Get("Action"), result)
	}
	caller, signed := s.signer(r, body)
	role, given := form.Get("RoleArn"), form.Get("ExternalId")
	demanded, exists := s.roles[role]
	seconds, _ := strconv.Atoi(cmp.Or(form.Get("DurationSeconds"), "3600"))
	switch {
	case !signed:
		refuse(http.StatusForbidden, "SignatureDoesNotMatch")
	case form.Get("Action") == "GetCallerIdentity":
		answer("<Arn>" + caller.arn + "</Arn><UserId>AID</UserId><Account>" + strings.Split(caller.arn, ":")[4] + "</Account>")
	case !sessionName.MatchString(form.Get("RoleSessionName")) || seconds < 900 || seconds > 3600:
		refuse(http.StatusBadRequest, "ValidationError")
	case !exists || demanded != "" && demanded != given && (demanded != "*" || given == ""):
		refuse(http.StatusForbidden, "AccessDenied")
	default:
		id := "ASIA" + rand.Text()[:16]
		s.keys[id] = identity{rand.Text(), rand.Text(), strings.NewReplacer(":iam:", ":sts:", ":role/", ":assumed-role/").Replace(role) + "/" + form.Get("RoleSessionName")}
		answer(fmt.Sprintf(`<Credentials><AccessKeyId>%s</AccessKeyId><SecretAccessKey>%s</SecretAccessKey><SessionToken>%s</SessionToken><Expiration>%s</Expiration></Credentials>`,
			id, s.keys[id].secret, s.keys[id].session, time.Now().Add(time.Duration(seconds)*time.Second).UTC().Format(time.RFC3339)))
	}
}

// signer checks Signature Version 4.
func (s *STS) signer(r *http.Request, body []byte) (identity, bool) {
	m := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if m == nil {
		return identity{}, false
	}
	r.Header.Set("Host", r.Host)
	who, canonical := s.keys[m[1]], "POST\n/\n\n"
	for name := range strings.SplitSeq(m[3], ";") {
		canonical += name + ":" + r.Header.Get(name) + "\n"
	}
	canonical += fmt.Sprintf("\n%s\n%x", m[3], sha256.Sum256(body))
	key := []byte("AWS4" + who.secret)
	for _, part := range append(strings.Split(m[2], "/"), fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", r.Header.Get("X-Amz-Date"), m[2], sha256.Sum256([]byte(canonical)))) {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(part))
		key = mac.Sum(nil)
	}
	return who, who.secret != "" && hex.EncodeToString(key) == m[4] && r.Header.Get("X-Amz-Security-Token") == who.session
}
