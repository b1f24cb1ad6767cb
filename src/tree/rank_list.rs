//! A list of nodes that finds the n-th, and a node's n, in logarithmic time while it changes.

use super::NodeId;
use crate::collections::Slab;

const CHUNK_MAX: usize = 128;

#[derive(Debug, Default)]
struct Chunk {
    nodes: Vec<NodeId>,
    /// Its index in `RankList::order`.
    position: usize,
}

/// The owner remembers each node's chunk, which it is told through a `moved` callback.
#[derive(Debug, Default)]
pub(super) struct RankList {
    chunks: Slab<Chunk>,
    order: Vec<u32>,
    /// A Fenwick tree over the chunks' lengths.
    sums: Vec<u32>,
    len: usize,
}

impl RankList {
    pub fn new(nodes: &[NodeId], moved: impl Fn(NodeId, u32)) -> Self {
        let mut list = Self { len: nodes.len(), ..Self::default() };
        for nodes in nodes.chunks(CHUNK_MAX * 3 / 4) {
            list.add_chunk(list.order.len(), nodes.to_vec(), &moved);
        }
        list.recount();
        list
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn get(&self, rank: usize) -> Option<NodeId> {
        (rank < self.len).then(|| self.locate(rank)).map(|(chunk, offset)| self.chunks[chunk].nodes[offset])
    }

    pub fn iter(&self) -> impl Iterator<Item = NodeId> {
        self.order.iter().flat_map(|&chunk| self.chunks[chunk].nodes.iter().copied())
    }

    pub fn rank(&self, node: NodeId, chunk: u32) -> usize {
        let (mut rank, mut end) = (self.offset(node, chunk), self.chunks[chunk].position);
        while end > 0 {
            rank += self.sums[end - 1] as usize;
            end &= end - 1;
        }
        rank
    }

    pub fn insert(&mut self, rank: usize, node: NodeId, moved: impl Fn(NodeId, u32)) {
        let Some(&last) = self.order.last() else { return *self = Self::new(&[node], moved) };
        let (chunk, offset) = if rank < self.len { self.locate(rank) } else { (last, self.chunks[last].nodes.len()) };
        moved(node, chunk);
        let Chunk { nodes, position } = &mut self.chunks[chunk];
        nodes.insert(offset, node);
        self.len += 1;
        let position = *position;
        if nodes.len() > CHUNK_MAX {
            let upper = nodes.split_off(CHUNK_MAX / 2);
            nodes.shrink_to(CHUNK_MAX);
            self.add_chunk(position + 1, upper, moved);
            self.recount();
        } else {
            self.adjust(position, 1);
        }
    }

    pub fn remove(&mut self, node: NodeId, chunk: u32) {
        let offset = self.offset(node, chunk);
        let Chunk { nodes, position } = &mut self.chunks[chunk];
        nodes.remove(offset);
        self.len -= 1;
        let position = *position;
        if nodes.is_empty() {
            self.chunks.remove(self.order.remove(position));
            self.recount();
        } else {
            self.adjust(position, -1);
        }
    }

    fn offset(&self, node: NodeId, chunk: u32) -> usize {
        self.chunks[chunk].nodes.iter().position(|&other| other == node).expect("a node is in the chunk that it names")
    }

    fn locate(&self, mut rank: usize) -> (u32, usize) {
        let (mut position, mut step) = (0, self.sums.len().next_power_of_two());
        while step > 0 {
            if let Some(&sum) = self.sums.get(position + step - 1).filter(|&&sum| sum as usize <= rank) {
                rank -= sum as usize;
                position += step;
            }
            step /= 2;
        }
        (self.order[position], rank)
    }

    fn add_chunk(&mut self, position: usize, nodes: Vec<NodeId>, moved: impl Fn(NodeId, u32)) {
        let chunk = self.chunks.insert(Chunk { nodes, position });
        self.chunks[chunk].nodes.iter().for_each(|&node| moved(node, chunk));
        self.order.insert(position, chunk);
    }

    fn adjust(&mut self, mut position: usize, change: i32) {
        while let Some(sum) = self.sums.get_mut(position) {
            *sum = sum.wrapping_add_signed(change);
            position |= position + 1;
        }
    }

    fn recount(&mut self) {
        self.sums = vec![0; self.order.len()];
        for (position, &chunk) in self.order.iter().enumerate() {
            self.chunks[chunk].position = position;
            self.sums[position] += self.chunks[chunk].nodes.len() as u32;
            let sum = self.sums[position];
            if let Some(above) = self.sums.get_mut(position | (position + 1)) {
                *above += sum;
            }
        }
    }
}
