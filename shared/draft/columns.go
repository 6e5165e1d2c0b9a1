package draft

import (
	"cmp"
	"slices"
	"strings"

	"varco/shared/config"
	"varco/shared/draft/internal/lineage"
	"varco/shared/internal/sift"
	"varco/shared/source"
)

// A meaning is what a column holds.
type meaning string

const (
	key, login, secret, number, taxCode       meaning = "key", "login", "password", "student number", "tax code"
	givenName, surname, displayName, bareName meaning = "given name", "surname", "display name", "name"
	mail, mobile, phone, homePhone            meaning = "mail", "mobile", "phone", "home phone"
	department, title, personType, language   meaning = "department", "title", "type", "language"
	street, city, postalCode                  meaning = "street", "city", "postal code"
	likeEndDate, likeDisabled, likeEnabled    meaning = "end date", "disabled", "enabled"
)

// vocabulary has the names of columns for each meaning, the likeliest first. Capitals and underscores do not count.
//
//nolint:misspell // half of it is Italian
var vocabulary = map[meaning]string{
	key: "pers_id person_id id_persona persona_id id student_id id_studente studente_id stu_id employee_id staff_id member_id user_id id_utente uuid",
	login: "username login login_name user_id nome_utente uid netid account_name samaccountname logon_name user_login " +
		"utente utenza account logon user",
	secret: "password passwd pwd user_password password_s3 initial_password password_iniziale parola_chiave pass " +
		"password_hash passwd_hash pwd_hash pw_hash pass_hash hashed_password encrypted_password password_digest hash_password password_cifrata",
	number:      "matricola student_number student_no student_nr matriculation_number registration_number enrolment_number enrollment_number roll_number num_matricola numero_matricola employee_number",
	taxCode:     "cod_fis codice_fiscale cf tax_code fiscal_code",
	givenName:   "given_name first_name forename forenames given_names fname first given nome_proprio",
	surname:     "surname last_name family_name cognome lname sn last",
	displayName: "display_name full_name nome_completo nominativo nome_visualizzato common_name cn",
	bareName:    "nome name",
	mail: "email_ate email_ateneo email_istituzionale institutional_email university_email school_email campus_email work_email " +
		"mail email email_address mail_address posta_elettronica indirizzo_email",
	mobile:       "mobile mobile_phone mobile_number mobile_no cell cell_phone cellulare telefono_cellulare",
	phone:        "phone telephone phone_number telephone_number phone_no work_phone office_phone tel telefono",
	homePhone:    "home_phone telefono_casa tel_res",
	department:   "department department_name dept dept_name dipartimento",
	title:        "job_title title qualifica",
	personType:   "user_type employee_type person_type affiliation tipo_utente",
	language:     "preferred_language language lingua",
	street:       "street street_address via indirizzo",
	city:         "city town citta comune",
	postalCode:   "postal_code postcode zip zip_code cap",
	likeEndDate:  "left_on left_at leaving_date leave_date left_date date_left ends_on ended_on ends_at ended_at end_on enddate exit_date termination_date withdrawn_on withdrawal_date valid_until valid_to expires_on expires_at expiry_date expiration_date graduated_on graduation_date data_fine dt_fine data_cessazione data_chiusura data_uscita data_scadenza scadenza",
	likeDisabled: "disabled is_disabled disable_flag suspended is_suspended blocked is_blocked locked is_locked inactive disabilitato sospeso bloccato",
	likeEnabled:  "active is_active enabled is_enabled attivo abilitato",
}

// owners may stand before a name. Any other word may make it somebody else's, as in tutor_email.
var owners = []string{"", "student", "person", "user", "pupil", "employee", "staff", "stu"}

var fold = strings.NewReplacer("_", "", " ", "", "-", "")

func folded(name string) string { return fold.Replace(strings.ToLower(name)) }

// named returns those of columns that have a name for m, the likeliest first.
func named(m meaning, columns []lineage.Column) (found []lineage.Column) {
	for _, owner := range owners {
		for name := range strings.FieldsSeq(vocabulary[m]) {
			found = append(found, sift.Where(columns, func(c lineage.Column) bool { return folded(c.Name) == owner+folded(name) })...)
		}
	}
	return found
}

func isTime(c lineage.Column) bool {
	return slices.Contains([]string{"date", "timestamp", "timestamptz"}, c.Type)
}

func isText(c lineage.Column) bool {
	return slices.Contains([]string{"text", "varchar", "bpchar", "citext", "name"}, c.Type)
}

// isWritten reports whether the column's values are fit to read in an attribute.
func isWritten(c lineage.Column) bool {
	return !isTime(c) && !slices.Contains([]string{"bool", "bytea", "json", "jsonb"}, c.Type)
}

func isKeylike(c lineage.Column) bool { return isWritten(c) && !c.Array }

// meanings says which column of a view holds what. One that the view lacks has no name.
type meanings map[meaning]lineage.Column

func (m meanings) has(what meaning) bool { return m[what].Name != "" }

// field returns the column as a template has it.
func (m meanings) field(what meaning) string { return "@" + strings.ToUpper(m[what].Name) + "@" }

// take gives a meaning the first of the columns.
func (m meanings) take(what meaning, columns []lineage.Column) {
	if len(columns) > 0 && !m.has(what) {
		m[what] = columns[0]
	}
}

// interpret guesses what the view's columns mean. The options' key and login are not guessed.
func interpret(v *lineage.Relation, origins *lineage.Lineage, o Options) (meanings, error) {
	m := meanings{}
	usable := sift.Where(v.Columns, func(c lineage.Column) bool { return v.HasField(c.Name) })
	texts, keylike := sift.Where(usable, isText), sift.Where(usable, isKeylike)
	for _, what := range []meaning{givenName, surname, displayName, bareName, secret} {
		m.take(what, named(what, texts))
	}
	for _, what := range []meaning{number, taxCode, mail, mobile, phone, homePhone, department, title, personType, language, street, city, postalCode} {
		m.take(what, named(what, sift.Where(usable, isWritten)))
	}
	// Beside a surname, a name is the given one.
	if bare := named(bareName, texts); m.has(surname) {
		m.take(givenName, bare)
	} else {
		m.take(displayName, bare)
	}
	delete(m, bareName)
	for what, name := range map[meaning]string{key: o.Key, login: o.Login} {
		m.take(what, sift.Where(keylike, func(c lineage.Column) bool { return strings.EqualFold(c.Name, name) }))
	}
	if hasColumn(v, "PERS_ID") { // in Esse3's view, USER_NAME is the person's whole name
		m.take(login, sift.Where(texts, func(c lineage.Column) bool { return strings.EqualFold(c.Name, "USER_ID") }))
	}
	m.take(login, named(login, texts))
	m.take(key, m.keys(keylike, origins))

	for _, choice := range []struct {
		what        meaning
		given, says string
	}{{key, o.Key, "never changes and tells people apart"}, {login, o.Login, "people log in by"}} {
		switch flag := string(choice.what); {
		case choice.given != "" && !strings.EqualFold(m[choice.what].Name, choice.given):
			return nil, blame(flag, refusef("--%s: %s has no column %s that is a number, a text or a uuid, with a name of letters, digits and _%s",
				flag, v.Name, choice.given, config.Suggest(choice.given, columnNames(keylike))))
		case !m.has(choice.what):
			return nil, refusalError{&UndecidedError{Flag: flag, View: v.Name, Means: choice.says, Columns: columnNames(keylike)}}
		case m[choice.what] == m[secret]:
			return nil, blame(flag, refusef("--%s: %s holds passwords, which would show in the directory and the logs; name another column", flag, m[secret].Name))
		}
	}
	return m, checkLifeColumns(v)
}

// keys returns the columns that may be the person's key, the likeliest first. The best evidence is that
// one is the primary key of the very row that has the person's name: an enrolment's id is unique too, but changes.
func (m meanings) keys(columns []lineage.Column, origins *lineage.Lineage) []lineage.Column {
	name := cmp.Or(m[surname].Name, m[displayName].Name, m[login].Name)
	isPrimary := func(c lineage.Column) bool { return origins.Identifies(c.Name, name) }
	others := sift.Where(columns, func(c lineage.Column) bool { return c != m[login] })
	esse3 := sift.Where(columns, func(c lineage.Column) bool { return strings.EqualFold(c.Name, "PERS_ID") })
	return slices.Concat(esse3, named(key, sift.Where(others, isPrimary)), sift.Where(others, isPrimary), named(key, others), named(number, columns), sift.Where(columns, isPrimary))
}

// checkLifeColumns refuses what every later command would.
func checkLifeColumns(v *lineage.Relation) error {
	for _, c := range v.Columns {
		if name := strings.ToUpper(c.Name); (name == source.EndDate || name == source.RecheckAt) && !isTime(c) {
			return refusef("%s has a column %s of type %s, and Varco takes that name for a date; cast it to date or timestamptz in the view", v.Name, c.Name, c.Type)
		}
	}
	return nil
}

func hasColumn(v *lineage.Relation, name string) bool {
	return slices.ContainsFunc(v.Columns, func(c lineage.Column) bool { return strings.EqualFold(c.Name, name) })
}

func columnNames(columns []lineage.Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}
