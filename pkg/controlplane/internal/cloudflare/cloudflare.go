// Package cloudflare keeps Berth's DNS records, and answers ACME's DNS-01 challenges, in a zone at Cloudflare.
package cloudflare

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// mark is the comment on Berth's own records. It changes no other.
const mark = "Managed by Berth"

// Client calls Cloudflare's API.
type Client struct {
	URL, Token string
	HTTP       *http.Client
}

type zone struct {
	ID          string
	NameServers []string `json:"name_servers"`
}

type record struct {
	ID      string `json:"id,omitempty"`
	Type    string `json:"type"`
	Name    string `json:"name"`
	Content string `json:"content"`
	Comment string `json:"comment"`
	TTL     int    `json:"ttl"`
}

// call returns the number of pages that a list has.
func (c *Client) call(ctx context.Context, method, path string, in, result any) (pages int, err error) {
	var body []byte
	if in != nil {
		body, _ = json.Marshal(in) // it is a record
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + c.Token}, "Content-Type": {"application/json"}}
	reply, err := c.HTTP.Do(request)
	if err != nil {
		return 0, fmt.Errorf("reach Cloudflare: %w", err)
	}
	defer reply.Body.Close()
	envelope := struct {
		Success bool
		Errors  []struct{ Message string }
		Result  any
		Info    struct {
			Pages int `json:"total_pages"`
		} `json:"result_info"`
	}{Result: result}
	if err := json.NewDecoder(reply.Body).Decode(&envelope); err != nil || !envelope.Success {
		return 0, fmt.Errorf("%s from Cloudflare %.200v: BERTH_CLOUDFLARE_TOKEN needs Zone:Read and DNS:Edit", reply.Status, envelope.Errors)
	}
	return envelope.Info.Pages, nil
}

// zoneOf returns the nearest zone that holds a name.
func (c *Client) zoneOf(ctx context.Context, name string) (zone, error) {
	for suffix := strings.TrimPrefix(name, "*."); strings.Contains(suffix, "."); _, suffix, _ = strings.Cut(suffix, ".") {
		var found []zone
		if _, err := c.call(ctx, http.MethodGet, "/zones?name="+url.QueryEscape(suffix), nil, &found); err != nil {
			return zone{}, err
		} else if len(found) > 0 {
			return found[0], nil
		}
	}
	return zone{}, fmt.Errorf("BERTH_CLOUDFLARE_TOKEN reaches no zone that holds %s", name)
}

// records returns the path of the records of a name's zone, and those with that name.
func (c *Client) records(ctx context.Context, name string) (path string, all []record, err error) {
	z, err := c.zoneOf(ctx, name)
	path = "/zones/" + url.PathEscape(z.ID) + "/dns_records"
	const mostPages = 20
	for page, pages := 1, 1; err == nil && page <= min(pages, mostPages); page++ {
		var found []record
		pages, err = c.call(ctx, http.MethodGet, fmt.Sprintf("%s?name=%s&per_page=100&page=%d", path, url.QueryEscape(name), page), nil, &found)
		all = append(all, found...)
	}
	return path, all, err
}

func (c *Client) add(ctx context.Context, path, kind, name, content string) error {
	const ttl = 60
	_, err := c.call(ctx, http.MethodPost, path, record{Type: kind, Name: name, Content: content, Comment: mark, TTL: ttl}, nil)
	return err
}

func (c *Client) remove(ctx context.Context, path string, r record) error {
	_, err := c.call(ctx, http.MethodDelete, path+"/"+url.PathEscape(r.ID), nil, nil)
	return err
}

// Point has a name lead to those addresses. It adds before it removes, so the name always resolves.
func (c *Client) Point(ctx context.Context, name string, addresses []netip.Addr) error {
	path, all, err := c.records(ctx, name)
	if err != nil {
		return err
	}
	var outdated []record
	missing := slices.Clone(addresses)
	for _, r := range all {
		ip, _ := netip.ParseAddr(r.Content)
		switch {
		case r.Type != "A" && r.Type != "AAAA" && r.Type != "CNAME":
		case slices.Contains(addresses, ip):
			missing = slices.DeleteFunc(missing, func(other netip.Addr) bool { return other == ip })
		case r.Comment == mark:
			outdated = append(outdated, r)
		default:
			return fmt.Errorf("%s has a record that Berth did not make, for %s: delete it at Cloudflare, or add its address to BERTH_PUBLIC_IPS", name, r.Content)
		}
	}
	for _, ip := range missing {
		if err := c.add(ctx, path, map[bool]string{true: "A", false: "AAAA"}[ip.Is4()], name, ip.String()); err != nil {
			return err
		}
	}
	for _, r := range outdated {
		err = errors.Join(err, c.remove(ctx, path, r))
	}
	return err
}
