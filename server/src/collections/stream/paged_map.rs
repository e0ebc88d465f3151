//! A sorted map whose clones share their pages, so that a write during a save copies one page.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::sync::Arc;

use crate::collections::Step;

const PAGE_ITEMS_MAX: usize = 128;

#[derive(Clone, Debug)]
pub struct PagedMap<K, V> {
    /// None is empty.
    pages: Vec<Arc<Vec<(K, V)>>>,
    len: usize,
}

impl<K, V> Default for PagedMap<K, V> {
    fn default() -> Self {
        Self {
            pages: Vec::new(),
            len: 0,
        }
    }
}

impl<K: Ord + Clone, V: Clone + PartialEq> PartialEq for PagedMap<K, V> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl<K: Ord + Clone, V: Clone> PagedMap<K, V> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Without the pages' spare room, or what keys and values point to.
    pub fn heap_bytes(&self) -> usize {
        const PAGE_BYTES: usize = 48;
        self.pages.len() * PAGE_BYTES + self.len * size_of::<(K, V)>()
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &(K, V)> {
        self.pages.iter().flat_map(|page| page.iter())
    }

    pub fn first(&self) -> Option<&(K, V)> {
        self.pages.first()?.first()
    }

    pub fn last(&self) -> Option<&(K, V)> {
        self.pages.last()?.last()
    }

    pub fn last_mut(&mut self) -> Option<&mut V> {
        let (_, value) = Arc::make_mut(self.pages.last_mut()?).last_mut()?;
        Some(value)
    }

    /// The items at `key` and above, in rising order.
    pub fn up_from(&self, key: K) -> impl Iterator<Item = &(K, V)> {
        let (page, Ok(index) | Err(index)) = self.find(&key);
        let mut pages = self.pages[page..].iter();
        let first = pages.next().map_or(&[][..], |page| &page[index..]);
        first.iter().chain(pages.flat_map(|page| page.iter()))
    }

    /// The items at `key` and below, in falling order.
    pub fn down_from(&self, key: K) -> impl Iterator<Item = &(K, V)> {
        let (page, index) = self.find(&key);
        let end = index.map_or_else(|gap| gap, |found| found + 1);
        let last = self.pages.get(page).map_or(&[][..], |page| &page[..end]);
        let earlier = self.pages[..page].iter().flat_map(|page| page.iter());
        earlier.chain(last).rev()
    }

    pub fn get_item<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&(K, V)>
    where
        K: Borrow<Q>,
    {
        let (page, index) = self.find(key);
        self.pages.get(page)?.get(index.ok()?)
    }

    pub fn get<Q: Ord + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.get_item(key).map(|(_, value)| value)
    }

    pub fn get_mut<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<&mut V>
    where
        K: Borrow<Q>,
    {
        self.get_mut_by(|other| other.borrow().cmp(key))
    }

    /// `order` compares a key with the wanted one.
    pub fn get_mut_by(&mut self, order: impl Fn(&K) -> Ordering) -> Option<&mut V> {
        let (page, index) = self.find_by(order);
        let index = index.ok()?;
        Some(&mut Arc::make_mut(&mut self.pages[page])[index].1)
    }

    /// Returns the value that it replaces.
    pub fn insert(&mut self, key: K, value: V) -> Option<V> {
        let (page, index) = self.find(&key);
        // Keys mostly rise, and a page that was split for them would stay half empty.
        if self.is_empty() || page + 1 == self.pages.len() && index == Err(PAGE_ITEMS_MAX) {
            self.pages.push(Arc::new(vec![(key, value)]));
            self.len += 1;
            return None;
        }
        let items = Arc::make_mut(&mut self.pages[page]);
        match index {
            Ok(found) => return Some(std::mem::replace(&mut items[found].1, value)),
            Err(gap) => items.insert(gap, (key, value)),
        }
        self.len += 1;
        if items.len() > PAGE_ITEMS_MAX {
            let upper = items.split_off(PAGE_ITEMS_MAX / 2);
            items.shrink_to_fit();
            self.pages.insert(page + 1, Arc::new(upper));
        }
        None
    }

    pub fn remove<Q: Ord + ?Sized>(&mut self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let (page, index) = self.find(key);
        let index = index.ok()?;
        let items = Arc::make_mut(&mut self.pages[page]);
        let (_, value) = items.remove(index);
        self.len -= 1;
        if items.is_empty() {
            self.pages.remove(page);
            shrink_if_sparse(&mut self.pages);
        } else {
            shrink_if_sparse(items);
        }
        Some(value)
    }

    /// The value with `index` keys below its own. This is for a pass that replaces every value, so
    /// a page moves to a new allocation along with its last one.
    pub fn nth_mut(&mut self, mut index: usize) -> Option<&mut V> {
        for page in &mut self.pages {
            if index + 1 == page.len() {
                *page = Arc::new(page.to_vec());
            }
            if index < page.len() {
                return Some(&mut Arc::make_mut(page)[index].1);
            }
            index -= page.len();
        }
        None
    }

    /// Moves one page to new allocations, its values by `copy`. Returns whether more pages follow.
    pub fn relocate(&mut self, step: &mut Step, mut copy: impl FnMut(&V) -> V) -> bool
    where
        K: Send + Sync + 'static,
        V: Send + Sync + 'static,
    {
        if let Some(page) = self.pages.get_mut(step.number) {
            step.replace(page, |it| {
                Arc::new(
                    it.iter()
                        .map(|(key, value)| (key.clone(), copy(value)))
                        .collect(),
                )
            });
        }
        step.number + 1 < self.pages.len()
    }

    /// The page that holds `key` or would take it, and its place or its gap there.
    fn find<Q: Ord + ?Sized>(&self, key: &Q) -> (usize, Result<usize, usize>)
    where
        K: Borrow<Q>,
    {
        self.find_by(|other| other.borrow().cmp(key))
    }

    fn find_by(&self, order: impl Fn(&K) -> Ordering) -> (usize, Result<usize, usize>) {
        let after = self.pages.partition_point(|page| order(&page[0].0).is_le());
        match after.checked_sub(1) {
            Some(page) => (
                page,
                self.pages[page].binary_search_by(|(key, _)| order(key)),
            ),
            None => (0, Err(0)),
        }
    }
}

fn shrink_if_sparse<T>(items: &mut Vec<T>) {
    if items.len() * 4 < items.capacity() {
        items.shrink_to(items.len() * 2);
    }
}
