package fakegithub

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
)

// Manifest is what Berth posted to make an App.
type Manifest struct {
	Owner       string
	URL         string            `json:"url"`
	RedirectURL string            `json:"redirect_url"`
	Permissions map[string]string `json:"default_permissions"`
}

// OfferApps has the manifest flow turn the client into a GitHub App. The function returns the last manifest.
func (s *Server) OfferApps() func() Manifest {
	app := s.BecomeApp(http.NotFoundHandler())
	var last atomic.Pointer[Manifest]
	var codes sync.Map
	create := func(w http.ResponseWriter, r *http.Request) {
		m := Manifest{Owner: r.PathValue("org")}
		if json.Unmarshal([]byte(r.FormValue("manifest")), &m) != nil || m.URL == "" || m.Permissions["email_addresses"] != "" {
			refuse(w, http.StatusUnprocessableEntity, "Invalid GitHub App configuration")
			return
		}
		code := rand.Text()
		codes.Store(code, true)
		last.Store(&m)
		http.Redirect(w, r, m.RedirectURL+"?"+url.Values{"code": {code}, "state": {r.URL.Query().Get("state")}}.Encode(), http.StatusFound)
	}
	s.web.HandleFunc("POST /settings/apps/new", create)
	s.web.HandleFunc("POST /organizations/{org}/settings/apps/new", create)
	s.api.HandleFunc("POST /app-manifests/{code}/conversions", func(w http.ResponseWriter, r *http.Request) {
		if _, good := codes.LoadAndDelete(r.PathValue("code")); !good {
			refuse(w, http.StatusNotFound, "Not Found")
			return
		}
		send(w, http.StatusCreated, object{
			"id": json.Number(app.ID), "slug": "berth-test", "pem": app.PrivateKey, "webhook_secret": app.WebhookSecret, "client_id": s.ClientID, "client_secret": s.ClientSecret,
		})
	})
	return func() Manifest { return *last.Load() }
}
