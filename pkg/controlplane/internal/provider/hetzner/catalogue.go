package hetzner

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hetznercloud/hcloud-go/v2/hcloud"
	"github.com/hetznercloud/hcloud-go/v2/hcloud/schema"

	"github.com/berth/berth/pkg/protocol"
)

const (
	catalogueLifetime = time.Minute
	maxCatalogues     = 256
)

var architectures = map[hcloud.Architecture]string{hcloud.ArchitectureX86: "amd64", hcloud.ArchitectureARM: "arm64"}

// Offers implements provider.Provider.
func (p *Provider) Offers(ctx context.Context, token string) ([]protocol.Offer, error) {
	checksums, err := p.checksums()
	if err != nil {
		return nil, err
	}
	offers, cached := p.catalogues.get(token)
	if !cached {
		api, err := p.connect(token)
		if err != nil {
			return nil, err
		}
		if offers, err = fetchOffers(ctx, api); err != nil {
			return nil, explain(err, token)
		}
		p.catalogues.put(token, offers)
	}
	return slices.DeleteFunc(slices.Clone(offers), func(o protocol.Offer) bool { return checksums[o.Architecture] == "" }), nil
}

func fetchOffers(ctx context.Context, api *hcloud.Client) ([]protocol.Offer, error) {
	types, err := api.ServerType.All(ctx)
	if err != nil {
		return nil, err
	}
	locations, err := api.Location.All(ctx)
	if err != nil {
		return nil, err
	}
	pricing, err := fetchPricing(ctx, api)
	if err != nil {
		return nil, err
	}
	sites := map[string]hcloud.Location{}
	for _, l := range locations {
		sites[l.Name] = *l
	}

	var offers []protocol.Offer
	for _, t := range types {
		for _, site := range t.Locations {
			location := site.Location.Name
			priced := slices.IndexFunc(t.Pricings, func(p hcloud.ServerTypeLocationPricing) bool { return p.Location.Name == location })
			if site.IsDeprecated() || priced < 0 {
				continue
			}
			server, address := t.Pricings[priced], addressPrice(pricing, location)
			hourly, badHourly := sum(server.Hourly.Gross, address.PriceHourly.Gross)
			monthly, badMonthly := sum(server.Monthly.Gross, address.PriceMonthly.Gross)
			if err := cmp.Or(badHourly, badMonthly); err != nil {
				return nil, fmt.Errorf("the price of %s in %s: %w", t.Name, location, err)
			}
			offers = append(offers, protocol.Offer{
				ServerType: t.Name, Cores: t.Cores, MemoryGB: float64(t.Memory), DiskGB: t.Disk, Architecture: architectures[t.Architecture],
				Location: location, City: sites[location].City, Zone: string(sites[location].NetworkZone), Available: site.Available,
				HourlyPrice: hourly, MonthlyPrice: monthly, Currency: pricing.Currency,
			})
		}
	}
	slices.SortStableFunc(offers, func(a, b protocol.Offer) int { return cmp.Compare(a.MonthlyPrice, b.MonthlyPrice) })
	return offers, nil
}

// priceOf is zero if the catalogue is out of reach: a missing price must not strand a server.
func (p *Provider) priceOf(ctx context.Context, token string, server *hcloud.Server) protocol.Price {
	offers, _ := p.Offers(ctx, token)
	for _, o := range offers {
		if o.ServerType == server.ServerType.Name && o.Location == server.Location.Name {
			return protocol.Price{Hourly: o.HourlyPrice, Monthly: o.MonthlyPrice, Currency: o.Currency}
		}
	}
	return protocol.Price{}
}

func storagePrice(pricing schema.Pricing, snapshot *hcloud.Image) protocol.Price {
	const hoursPerMonth = 730
	perGB, _ := strconv.ParseFloat(pricing.Image.PricePerGBMonth.Gross, 64) // zero, like priceOf
	monthly := perGB * float64(snapshot.ImageSize)
	return protocol.Price{Hourly: monthly / hoursPerMonth, Monthly: monthly, Currency: pricing.Currency}
}

// fetchPricing does without api.Pricing.Get, which panics if there are fewer
// kinds of floating address than of primary ones.
func fetchPricing(ctx context.Context, api *hcloud.Client) (schema.Pricing, error) {
	var reply schema.PricingGetResponse
	request, err := api.NewRequest(ctx, http.MethodGet, "/pricing", nil)
	if err == nil {
		_, err = api.Do(request, &reply)
	}
	return reply.Pricing, err
}

// addressPrice is that of the IPv4 address, which is billed apart from its server.
func addressPrice(pricing schema.Pricing, location string) schema.PricingPrimaryIPTypePrice {
	for _, kind := range pricing.PrimaryIPs {
		for _, price := range kind.Prices {
			if kind.Type == "ipv4" && price.Location == location {
				return price
			}
		}
	}
	free := schema.Price{Gross: "0"}
	return schema.PricingPrimaryIPTypePrice{PriceHourly: free, PriceMonthly: free}
}

// sum adds decimal prices, to the four places that Hetzner bills in.
func sum(prices ...string) (float64, error) {
	var total float64
	for _, price := range prices {
		amount, err := strconv.ParseFloat(price, 64)
		if err != nil {
			return 0, err
		}
		total += amount
	}
	return math.Round(total*1e4) / 1e4, nil
}

// catalogues remembers offers briefly, so that an open form does not use up a
// project's requests. Currency and VAT differ by account, so each token has its own.
type catalogues struct {
	mu      sync.Mutex
	byToken map[[sha256.Size]byte]catalogue
}

type catalogue struct {
	offers  []protocol.Offer
	expires time.Time
}

func (c *catalogues) get(token string) ([]protocol.Offer, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.byToken, func(_ [sha256.Size]byte, entry catalogue) bool { return !time.Now().Before(entry.expires) })
	entry, ok := c.byToken[sha256.Sum256([]byte(token))]
	return entry.offers, ok
}

func (c *catalogues) put(token string, offers []protocol.Offer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.byToken == nil || len(c.byToken) >= maxCatalogues {
		c.byToken = map[[sha256.Size]byte]catalogue{}
	}
	c.byToken[sha256.Sum256([]byte(token))] = catalogue{offers, time.Now().Add(catalogueLifetime)}
}

func (c *catalogues) forget(token string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.byToken, sha256.Sum256([]byte(token)))
}
