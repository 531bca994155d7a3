// Package certificate supplies the TLS identity that terminals see.
package certificate

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net/netip"
	"time"
)

// File is where the generated certificate is put in the data directory, for
// operators to hand to terminals. Its key stays in the store.
const File = "tls-certificate.pem"

// A Pair is a certificate and its key in PEM. Its JSON is a stored record.
type Pair struct {
	Certificate string `json:"certificate"`
	Key         string `json:"key"`
}

// Generate returns a self-signed pair for those addresses.
func Generate(addresses []netip.Addr) (Pair, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Pair{}, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "Trunkgate"},
		NotBefore: time.Now().AddDate(0, 0, -1), NotAfter: time.Now().AddDate(10, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, address := range addresses {
		if address.IsValid() && !address.IsUnspecified() {
			template.IPAddresses = append(template.IPAddresses, address.AsSlice())
		}
	}
	certificate, errCertificate := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	private, errKey := x509.MarshalPKCS8PrivateKey(key)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return Pair{encode("CERTIFICATE", certificate), encode("PRIVATE KEY", private)}, errors.Join(errCertificate, errKey)
}
